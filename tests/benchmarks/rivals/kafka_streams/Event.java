import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.io.UncheckedIOException;

/** An arrival, which has no action, a purchase or a command, read with Jackson's streaming parser. */
final class Event {
    private static final JsonFactory JSON = new JsonFactory();

    String productId, arrivalId, commandId, action;
    long stock, buyers, offerTtlMs = 300_000, repeatWindowMs = Offer.DEFAULT_REPEAT_WINDOW_MS;
    int maxPrice;

    static Event read(byte[] value) {
        var event = new Event();
        try (JsonParser json = JSON.createParser(value)) {
            json.nextToken();
            for (String field; (field = json.nextFieldName()) != null; ) {
                if (json.nextToken() == JsonToken.VALUE_NULL) {
                    continue;
                }
                switch (field) {
                    case "product_id" -> event.productId = json.getText();
                    case "arrival_id" -> event.arrivalId = json.getText();
                    case "command_id" -> event.commandId = json.getText();
                    case "action" -> event.action = json.getText();
                    case "stock" -> event.stock = json.getValueAsLong();
                    case "buyers" -> event.buyers = json.getValueAsLong();
                    case "max_price" -> event.maxPrice = (int) Math.round(100 * json.getValueAsDouble());
                    case "offer_ttl" -> event.offerTtlMs = Math.round(1_000 * json.getValueAsDouble());
                    case "repeat_window" -> event.repeatWindowMs = Math.round(1_000 * json.getValueAsDouble());
                    default -> json.skipChildren();
                }
            }
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        return event;
    }
}
