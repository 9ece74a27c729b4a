/* The inner loop of paper_sale.py: CappedUCB for buyers who answer at once. */

#include <math.h>
#include <stdint.h>

typedef struct { double index, price, sale_rate, offers, sales; } Rung;

static int leads(const Rung *one, const Rung *other) {
    return one->index > other->index || (one->index == other->index && one->price > other->price);
}

/* Serves buyers until they or the stock run out, notes each one's price, and returns how many were served.
   `heap` has the leading rung first. A buyer pays a price if their rank is under its sale rate. */
int64_t serve(Rung *heap, int64_t rungs, double stock, double buyers, double alpha, int64_t stock_left,
              const double *ranks, int64_t count, double *prices) {
    int64_t served = 0;
    for (; served < count && stock_left; served++) {
        int sold = ranks[served] < heap->sale_rate;
        prices[served] = heap->price;
        stock_left -= sold;
        double share = (heap->sales += sold) / (heap->offers += 1), spread = alpha / (heap->offers + 1);
        double items = buyers * (share + spread + sqrt(spread * share));
        heap->index = heap->price * (items < stock ? items : stock);
        for (int64_t place = 0, child; (child = 2 * place + 1) < rungs; place = child) {
            if (child + 1 < rungs && leads(&heap[child + 1], &heap[child])) child++;
            if (!leads(&heap[child], &heap[place])) break;
            Rung overtaken = heap[place];
            heap[place] = heap[child];
            heap[child] = overtaken;
        }
    }
    return served;
}
