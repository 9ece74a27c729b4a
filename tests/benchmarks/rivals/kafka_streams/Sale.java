import java.nio.ByteBuffer;
import org.apache.kafka.common.utils.Bytes;

/** One product's terms, and what it has sold. Money is in cents. */
final class Sale {
    final Bytes key;
    final long stock, buyers, offerTtlMs, repeatWindowMs;
    final int maxPrice;
    final CappedUcb policy;
    long sold, revenue;

    Sale(Bytes key, Event open) {
        this(key, open.stock, open.buyers, open.offerTtlMs, open.repeatWindowMs, open.maxPrice);
    }

    Sale(Bytes key, ByteBuffer row) {
        this(key, row.getLong(), row.getLong(), row.getLong(), row.getLong(), row.getInt());
        sold = row.getLong();
        revenue = row.getLong();
    }

    private Sale(Bytes key, long stock, long buyers, long offerTtlMs, long repeatWindowMs, int maxPrice) {
        this.key = key;
        this.stock = stock;
        this.buyers = buyers;
        this.offerTtlMs = offerTtlMs;
        this.repeatWindowMs = repeatWindowMs;
        this.maxPrice = maxPrice;
        policy = new CappedUcb(stock, buyers, maxPrice);
    }

    boolean isSoldOut() {
        return sold >= stock;
    }

    byte[] encode() {
        var row = ByteBuffer.allocate(52).putLong(stock).putLong(buyers).putLong(offerTtlMs).putLong(repeatWindowMs);
        return row.putInt(maxPrice).putLong(sold).putLong(revenue).array();
    }
}
