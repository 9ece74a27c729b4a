// java -cp "$HOME/.cache/sellthrough/kafka-4.4.0/*" Purchase.java 127.0.0.1:9092 pricing
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

public class Purchase {
    public static void main(String[] args) throws Exception {
        Map<String, Object> settings = Map.of("bootstrap.servers", args[0]);
        try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
            String event = "{\"product_id\": \"concert\", \"arrival_id\": \"java-1\"}";
            producer.send(new ProducerRecord<>(args[1] + ".arrivals", "concert", event)).get();
            // A real shop reads the offer from the offers topic here, and shows its price.
            producer.send(new ProducerRecord<>(args[1] + ".purchases", "concert", event)).get();
        }
    }
}
