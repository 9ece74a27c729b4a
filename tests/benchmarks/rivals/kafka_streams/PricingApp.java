/*
 * The pricing as a Kafka team would write it: Kafka Streams, exactly_once_v2, the Processor API, one stream thread.
 *
 * It reads and writes the worker's JSON. It opens sales, prices each arrival by CappedUCB's index on the ladder of
 * `capped-ucb`, and confirms purchases that are in time while stock lasts. Every arrival is remembered in a store, so a
 * repeat gets the same answer and a purchase finds its offer. Each store has a changelog.
 *
 * It is spared:
 *  - merging three topics by timestamp, and forwarding misrouted events: it reads one topic that is already in order;
 *  - planning: the index keeps the opening stock and buyers, the whole ladder is open, and an offer counts at once;
 *  - carts, quantities, attempts, declines, refunds, holds, buyer ids, and keeping orders for a cancel window;
 *  - every command but `open`, every term but stock, buyers, max_price, offer_ttl and repeat_window, and currencies;
 *  - checking input, dead letters, stale arrivals, lookups, history, metrics for each sale, and Redis;
 *  - filing offers by time: a punctuation sweeps the whole store once a minute, which a shorter run never reaches.
 */

import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;

/**
 * Takes the brokers, a folder for state, and `rocksdb` or `memory`. Each line of standard input is a topic prefix to
 * price until the next line, so that one JVM, with all that it has compiled, serves one run after another.
 */
public final class PricingApp {
    public static void main(String[] arguments) throws IOException {
        var lines = new BufferedReader(new InputStreamReader(System.in));
        for (String prefix; (prefix = lines.readLine()) != null; ) {
            price(prefix, topology(prefix, arguments[2].equals("rocksdb")), settings(prefix, arguments), lines);
            System.gc(); // so that no run pays for the stores of the one before
            System.out.println("stopped " + prefix);
        }
    }

    private static void price(String prefix, Topology topology, Properties settings, BufferedReader lines)
            throws IOException {
        try (var streams = new KafkaStreams(topology, settings)) {
            streams.setStateListener((state, before) -> {
                if (state == KafkaStreams.State.RUNNING) {
                    System.out.println("pricing partitions of " + prefix);
                } else if (state == KafkaStreams.State.ERROR) {
                    Runtime.getRuntime().halt(1);
                }
            });
            streams.start();
            lines.readLine();
        }
    }

    private static Topology topology(String prefix, boolean onDisk) {
        var keys = Serdes.String();
        var values = Serdes.ByteArray();
        return new Topology()
                .addSource("events", keys.deserializer(), values.deserializer(), prefix + ".forwarded")
                .addProcessor("pricer", Pricer::new, "events")
                // The record cache turns a commit's many writes of a row into one. An offer is mostly written once.
                .addStateStore(store("sales", onDisk).withCachingEnabled(), "pricer")
                .addStateStore(store("rungs", onDisk).withCachingEnabled(), "pricer")
                .addStateStore(store("offers", onDisk), "pricer")
                .addSink("offers", prefix + ".offers", keys.serializer(), values.serializer(), "pricer")
                .addSink("results", prefix + ".results", keys.serializer(), values.serializer(), "pricer");
    }

    private static StoreBuilder<KeyValueStore<Bytes, byte[]>> store(String name, boolean onDisk) {
        var supplier = onDisk ? Stores.persistentKeyValueStore(name) : Stores.inMemoryKeyValueStore(name);
        return Stores.keyValueStoreBuilder(supplier, Serdes.Bytes(), Serdes.ByteArray());
    }

    private static Properties settings(String prefix, String[] arguments) {
        var settings = new Properties();
        settings.put("application.id", prefix);
        settings.put("bootstrap.servers", arguments[0]);
        settings.put("state.dir", arguments[1]);
        settings.put("processing.guarantee", "exactly_once_v2");
        settings.put("num.stream.threads", 1);
        // Ten times the default under exactly-once: less CPU, for answers that wait up to a second to be committed.
        settings.put("commit.interval.ms", 1_000);
        settings.put("statestore.cache.max.bytes", 64 << 20);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("producer.linger.ms", 100);
        settings.put("producer.batch.size", 256 << 10);
        settings.put("enable.metrics.push", false);
        return settings;
    }
}
