import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.PriorityQueue;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.IntStream;

/**
 * CappedUCB's index, with the ladder and the optimism that `capped-ucb` starts from for a sale without a usual price.
 *
 * <p>Among untried rungs the highest always leads, so the heap holds the tried ones and that one.
 */
final class CappedUcb {
    static final class Rung implements Comparable<Rung> {
        final int price;
        int offers, sales;
        double index;

        Rung(int price) {
            this.price = price;
        }

        /** The best comes first, and a tie goes to the higher price. */
        @Override
        public int compareTo(Rung other) {
            return index != other.index ? Double.compare(other.index, index) : Integer.compare(other.price, price);
        }
    }

    /** The prices top/(1+δ)^i in cents, falling to a thousandth of the top. */
    private record Ladder(int top, double delta) {
        int[] prices() {
            int steps = (int) Math.ceil(Math.log((double) top / Math.max(1, top / 1_000)) / Math.log1p(delta) - 1e-9);
            return IntStream.rangeClosed(0, steps)
                    .map(step -> Math.max(1, (int) Math.rint(top * Math.pow(1 + delta, -step))))
                    .distinct()
                    .toArray();
        }
    }

    private static final Map<Ladder, int[]> LADDERS = new ConcurrentHashMap<>();

    private final double stock, buyers, alpha;
    private final int[] prices;
    private final List<Rung> reached = new ArrayList<>(); // from the top of the ladder
    private final PriorityQueue<Rung> byIndex = new PriorityQueue<>();

    CappedUcb(long stock, long buyers, int maxPrice) {
        this.stock = stock;
        this.buyers = buyers;
        double delta = Math.max(0.015, 0.07 / Math.cbrt(stock));
        prices = LADDERS.computeIfAbsent(new Ladder(maxPrice, delta), Ladder::prices);
        double topStep = prices.length > 1 ? Math.log((double) prices[0] / prices[1]) : 0;
        double coarseness = Math.max(topStep, delta) / delta;
        alpha = Math.min(0.12, coarseness * Math.min(0.03, 0.003 * Math.cbrt(stock))) * Math.log(Math.max(2, buyers));
        reachNextRung();
    }

    /** Counts an offer at the rung with the highest index. */
    Rung offer() {
        Rung rung = byIndex.remove();
        if (rung.offers++ == 0) {
            reachNextRung();
        }
        rank(rung);
        return rung;
    }

    Rung sell(int price) {
        Rung rung = takeOut(price);
        rung.sales++;
        rank(rung);
        return rung;
    }

    void restore(int price, int offers, int sales) {
        while (reached.size() < prices.length && prices[reached.size() - 1] >= price) {
            reachNextRung();
        }
        Rung rung = takeOut(price);
        rung.offers = offers;
        rung.sales = sales;
        rank(rung);
    }

    private Rung takeOut(int price) {
        int place = 0;
        while (prices[place] != price) {
            place++;
        }
        byIndex.remove(reached.get(place));
        return reached.get(place);
    }

    private void reachNextRung() {
        if (reached.size() < prices.length) {
            var rung = new Rung(prices[reached.size()]);
            reached.add(rung);
            rank(rung);
        }
    }

    private void rank(Rung rung) {
        double share = rung.offers == 0 ? 1 : (double) rung.sales / rung.offers;
        double spread = alpha / (rung.offers + 1);
        rung.index = rung.price * Math.min(stock, buyers * (share + spread + Math.sqrt(spread * share)));
        byIndex.add(rung);
    }
}
