import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonGenerator;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Instant;

/** Writes offers and results with every field that the worker's have, through one reused Jackson generator. */
final class AnswerWriter {
    private interface Fields {
        void write() throws IOException;
    }

    private final ByteArrayOutputStream buffer = new ByteArrayOutputStream();
    private final JsonGenerator json;
    private long lastExpiryMs = -1; // offers made together share one, so it is formatted once
    private String lastExpiry;

    AnswerWriter() {
        try {
            json = new JsonFactory().createGenerator(buffer).setRootValueSeparator(null);
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    byte[] offer(Event arrival, Offer offer) {
        boolean isOffered = offer.status() == Offer.Status.OFFERED;
        boolean hasSale = offer.status() != Offer.Status.UNKNOWN_PRODUCT;
        return answer(arrival, isOffered ? "offered" : hasSale ? "sold_out" : "unknown_product", () -> {
            json.writeStringField("price", isOffered ? dollars(offer.price()) : null);
            json.writeStringField("currency", hasSale ? "USD" : null);
            json.writeStringField("expires_at", isOffered ? expiry(offer.expiresMs()) : null);
            number("sale", hasSale ? "1" : null);
            json.writeStringField("policy", hasSale ? "capped-ucb" : null);
            number("probability", isOffered ? "1.0" : null);
        });
    }

    /** `offer` is null if it is unknown. */
    byte[] purchaseResult(Event purchase, Offer offer) {
        String status = offer == null ? "unknown_offer" : switch (offer.outcome()) {
            case CONFIRMED -> "confirmed";
            case SOLD_OUT -> "sold_out";
            case EXPIRED -> "expired";
            case OPEN -> throw new IllegalArgumentException("the purchase is not decided");
        };
        String price = status.equals("confirmed") ? dollars(offer.price()) : null;
        return result(purchase, status, offer != null, price, null);
    }

    byte[] openResult(Event command, Sale sale) {
        return result(command, "applied", true, null, Long.toString(sale.stock));
    }

    private byte[] result(Event event, String status, boolean hasSale, String price, String stock) {
        return answer(event, status, () -> {
            json.writeStringField("action", event.action);
            json.writeStringField("price", price);
            json.writeStringField("currency", hasSale ? "USD" : null);
            number("sale", hasSale ? "1" : null);
            json.writeStringField("command_id", event.commandId);
            json.writeNullField("reason");
            number("stock", stock);
            json.writeNullField("attempt_id");
            number("quantity", price == null ? null : "1");
            json.writeStringField("total", price);
            json.writeNullField("expires_at");
            number("available", status.equals("sold_out") ? "0" : null);
            json.writeNullField("restock");
            emptyListOrNull("ignored", stock != null);
            emptyListOrNull("warnings", stock != null);
        });
    }

    private byte[] answer(Event event, String status, Fields otherFields) {
        buffer.reset();
        try {
            json.writeStartObject();
            json.writeStringField("product_id", event.productId);
            json.writeStringField("arrival_id", event.arrivalId);
            json.writeStringField("status", status);
            otherFields.write();
            json.writeEndObject();
            json.flush();
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
        return buffer.toByteArray();
    }

    /** Null digits give null. */
    private void number(String field, String digits) throws IOException {
        json.writeFieldName(field);
        json.writeNumber(digits);
    }

    private void emptyListOrNull(String field, boolean isList) throws IOException {
        json.writeFieldName(field);
        json.writeRawValue(isList ? "[]" : "null");
    }

    private String expiry(long expiryMs) {
        if (expiryMs != lastExpiryMs) {
            lastExpiryMs = expiryMs;
            lastExpiry = Instant.ofEpochMilli(expiryMs).toString();
        }
        return lastExpiry;
    }

    private static String dollars(int cents) {
        return cents / 100 + (cents % 100 < 10 ? ".0" : ".") + cents % 100;
    }
}
