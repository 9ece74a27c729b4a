import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.common.serialization.BytesSerializer;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;

/** Answers the events of one partition. Sales stay decoded in memory, and each change is written to their stores. */
final class Pricer implements Processor<String, byte[], String, byte[]> {
    private final Map<String, Sale> loadedSales = new HashMap<>();
    private final AnswerWriter answers = new AnswerWriter();
    private ProcessorContext<String, byte[]> context;
    private KeyValueStore<Bytes, byte[]> sales, rungs, offers;

    @Override
    public void init(ProcessorContext<String, byte[]> context) {
        this.context = context;
        sales = context.getStateStore("sales");
        rungs = context.getStateStore("rungs");
        offers = context.getStateStore("offers");
        loadedSales.clear(); // they may be ahead of an aborted transaction
        context.schedule(Duration.ofMinutes(1), PunctuationType.WALL_CLOCK_TIME, this::forgetOldOffers);
    }

    @Override
    public void process(Record<String, byte[]> record) {
        var event = Event.read(record.value());
        if (event.action == null) {
            context.forward(record.withValue(answers.offer(event, arrive(event))), "offers");
        } else if (event.action.equals("buy")) {
            context.forward(record.withValue(answers.purchaseResult(event, buy(event, record.timestamp()))), "results");
        } else if (event.action.equals("open")) {
            context.forward(record.withValue(answers.openResult(event, open(event))), "results");
        } else {
            throw new IllegalArgumentException("this app cannot " + event.action);
        }
    }

    private Offer arrive(Event arrival) {
        Bytes key = offerKey(arrival);
        byte[] known = offers.get(key);
        if (known != null) {
            return Offer.decode(known);
        }
        Sale sale = sale(arrival.productId);
        long nowMs = context.currentSystemTimeMs();
        Offer offer;
        if (sale == null) {
            offer = Offer.refusal(Offer.Status.UNKNOWN_PRODUCT, nowMs + Offer.DEFAULT_REPEAT_WINDOW_MS);
        } else if (sale.isSoldOut()) {
            offer = Offer.refusal(Offer.Status.SOLD_OUT, nowMs + sale.repeatWindowMs);
        } else {
            var rung = sale.policy.offer();
            save(sale, rung);
            long expiresMs = nowMs + sale.offerTtlMs;
            offer = new Offer(
                    Offer.Status.OFFERED, Offer.Outcome.OPEN, rung.price, expiresMs, expiresMs + sale.repeatWindowMs);
        }
        offers.put(key, offer.encode());
        return offer;
    }

    /** The offer with its outcome, or null if there is no such offer. */
    private Offer buy(Event purchase, long stampedMs) {
        Bytes key = offerKey(purchase);
        byte[] known = offers.get(key);
        Offer offer = known == null ? null : Offer.decode(known);
        if (offer == null || offer.status() != Offer.Status.OFFERED) {
            return null;
        }
        if (offer.outcome() != Offer.Outcome.OPEN) {
            return offer;
        }
        Sale sale = sale(purchase.productId);
        if (stampedMs > offer.expiresMs()) {
            offer = offer.settled(Offer.Outcome.EXPIRED);
        } else if (sale.isSoldOut()) {
            offer = offer.settled(Offer.Outcome.SOLD_OUT);
        } else {
            offer = offer.settled(Offer.Outcome.CONFIRMED);
            sale.sold++;
            sale.revenue += offer.price();
            sales.put(sale.key, sale.encode());
            save(sale, sale.policy.sell(offer.price()));
        }
        offers.put(key, offer.encode());
        return offer;
    }

    /** A sale that is already open stays as it is. */
    private Sale open(Event command) {
        Sale sale = sale(command.productId);
        if (sale == null) {
            sale = new Sale(saleKey(command.productId), command);
            loadedSales.put(command.productId, sale);
            sales.put(sale.key, sale.encode());
        }
        return sale;
    }

    private Sale sale(String productId) {
        return loadedSales.computeIfAbsent(productId, this::load);
    }

    private Sale load(String productId) {
        Bytes key = saleKey(productId);
        byte[] stored = sales.get(key);
        if (stored == null) {
            return null;
        }
        var sale = new Sale(key, ByteBuffer.wrap(stored));
        try (var rows = rungs.prefixScan(key, new BytesSerializer())) {
            rows.forEachRemaining(row -> {
                var counts = ByteBuffer.wrap(row.value);
                int price = ByteBuffer.wrap(row.key.get()).getInt(key.get().length);
                sale.policy.restore(price, counts.getInt(), counts.getInt());
            });
        }
        return sale;
    }

    private void save(Sale sale, CappedUcb.Rung rung) {
        byte[] product = sale.key.get();
        rungs.put(
                Bytes.wrap(ByteBuffer.allocate(product.length + 4).put(product).putInt(rung.price).array()),
                ByteBuffer.allocate(8).putInt(rung.offers).putInt(rung.sales).array());
    }

    private void forgetOldOffers(long nowMs) {
        try (var rows = offers.all()) {
            rows.forEachRemaining(row -> {
                if (Offer.decode(row.value).forgetMs() < nowMs) {
                    offers.put(row.key, null);
                }
            });
        }
    }

    /** With an end mark, so that it is the prefix of this product's rungs alone. */
    private static Bytes saleKey(String productId) {
        return Bytes.wrap((productId + '\0').getBytes(StandardCharsets.UTF_8));
    }

    /** The arrival comes first, so that keys differ in their first bytes. */
    private static Bytes offerKey(Event event) {
        return Bytes.wrap((event.arrivalId + '\0' + event.productId).getBytes(StandardCharsets.UTF_8));
    }
}
