import java.nio.ByteBuffer;

/** What is remembered about one arrival, in 22 bytes. The price is in cents. */
record Offer(Status status, Outcome outcome, int price, long expiresMs, long forgetMs) {
    enum Status { OFFERED, SOLD_OUT, UNKNOWN_PRODUCT }

    enum Outcome { OPEN, CONFIRMED, SOLD_OUT, EXPIRED }

    static final long DEFAULT_REPEAT_WINDOW_MS = 600_000;
    private static final Status[] STATUSES = Status.values();
    private static final Outcome[] OUTCOMES = Outcome.values();

    static Offer refusal(Status status, long forgetMs) {
        return new Offer(status, Outcome.OPEN, 0, 0, forgetMs);
    }

    static Offer decode(byte[] stored) {
        var row = ByteBuffer.wrap(stored);
        return new Offer(STATUSES[row.get()], OUTCOMES[row.get()], row.getInt(), row.getLong(), row.getLong());
    }

    byte[] encode() {
        var row = ByteBuffer.allocate(22).put((byte) status.ordinal()).put((byte) outcome.ordinal());
        return row.putInt(price).putLong(expiresMs).putLong(forgetMs).array();
    }

    Offer settled(Outcome outcome) {
        return new Offer(status, outcome, price, expiresMs, forgetMs);
    }
}
