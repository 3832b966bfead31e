/* A contestant in C: branch and bound over the MIC orders of a book with one zone.
 *
 * Build it with: cc -O2 -o merit_order merit_order.c
 *
 * An order that is active can only add to welfare, so keeping every undecided order gives a node's bound.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Just enough JSON. A value is a pointer into the text, or NULL if there is none. */

typedef const char *Json;

static Json blank(Json at) { return at + strspn(at, " \t\r\n,:"); }

static Json first(Json list) { return list && !strchr("]}", *blank(list + 1)) ? blank(list + 1) : NULL; }

static Json end_of(Json at) {
    if (*at == '"') {
        for (at++; *at != '"'; at++) at += *at == '\\';
        return at + 1;
    }
    if (*at != '[' && *at != '{') return at + strcspn(at, " \t\r\n,]}");
    for (at = blank(at + 1); !strchr("]}", *at);) at = blank(end_of(at));
    return at + 1;
}

static Json next(Json item) {
    item = blank(end_of(item));
    return strchr("]}", *item) ? NULL : item;
}

static int is(Json text, const char *word) {
    return text && !strncmp(text + 1, word, strlen(word)) && text[1 + strlen(word)] == '"';
}

static Json get(Json object, const char *key) {
    for (Json at = first(object); at; at = next(next(at)))
        if (is(at, key)) return next(at);
    return NULL;
}

static double number(Json object, const char *key, double otherwise) {
    Json value = get(object, key);
    return value ? strtod(value, NULL) : otherwise;
}

/* The book. A purchase counts as demand that must be met, with an offer to give it up at its price. */

enum State { OPEN, KEPT, REMOVED };
typedef struct { int period, plant, is_stop; double quantity, price; } Offer;
typedef struct { Json id; double fixed_term, variable_term, least_margin, most_margin; enum State state; } Plant;

static Offer *offers;
static Plant *plants;
static int offer_count, plant_count, periods;
static double *demand, worth_of_demand, hours, max_price;

static void decline(const char *what) {
    printf("{\"unsupported\": \"this example does not know %s\"}\n", what);
    exit(0);
}

static void add_offer(Json order, int plant) {
    Json stop = get(order, "scheduled_stop");
    Offer offer = {(int)number(order, "period", 0) - 1, plant, stop && *stop == 't',
                   number(order, "quantity", 0), number(order, "price", 0)};
    if (number(order, "min_ratio", 0) > 0) decline("minimum ratios");
    if (is(get(order, "side"), "buy")) {
        demand[offer.period] += offer.quantity;
        worth_of_demand += hours * offer.quantity * offer.price;
    }
    offers[offer_count++] = offer;
}

static int by_period_and_price(const void *left, const void *right) {
    const Offer *a = left, *b = right;
    return a->period != b->period ? a->period - b->period : (a->price > b->price) - (a->price < b->price);
}

static void read_book(const char *path) {
    FILE *file = fopen(path, "rb");
    if (!file) perror(path), exit(1);
    fseek(file, 0, SEEK_END);
    size_t size = (size_t)ftell(file);
    rewind(file);
    char *book = calloc(size + 1, 1);
    if (!book || fread(book, 1, size, file) != size) perror(path), exit(1);
    fclose(file);

    if (next(first(get(book, "zones")))) decline("several zones");
    if (first(get(book, "blocks"))) decline("blocks");
    periods = (int)number(book, "periods", 0);
    hours = number(book, "period_hours", 1);
    max_price = number(book, "max_price", 0);
    size_t objects = 0;
    for (Json at = book; *at; at++) objects += *at == '{';
    offers = calloc(objects, sizeof *offers);
    plants = calloc(objects, sizeof *plants);
    demand = calloc((size_t)periods, sizeof *demand);
    for (Json order = first(get(book, "orders")); order; order = next(order)) add_offer(order, -1);
    for (Json order = first(get(book, "complex")); order; order = next(order)) {
        if (is(get(order, "kind"), "scalable")) decline("scalable orders");
        for (Json step = first(get(order, "steps")); step; step = next(step)) add_offer(step, plant_count);
        plants[plant_count++] = (Plant){get(order, "id"), number(order, "fixed_term", 0),
                                        number(order, "variable_term", 0), 0, 0, OPEN};
    }
    qsort(offers, (size_t)offer_count, sizeof *offers, by_period_and_price);
}

/* Clearing. */

static int is_offered(const Offer *offer) {
    return offer->plant < 0 || offer->is_stop || plants[offer->plant].state != REMOVED;
}

/* Meets one period's demand from its cheapest offers, at the highest price that does so. Returns the cost. */
static double clear_period(const Offer *begin, const Offer *end) {
    double left = demand[begin->period], cost = 0, price = max_price;
    for (const Offer *offer = begin; offer < end; offer++) {
        if (!is_offered(offer)) continue;
        if (offer->quantity > left + 1e-9) {
            price = offer->price;
            cost += hours * left * price;
            break;
        }
        left -= offer->quantity;
        cost += hours * offer->quantity * offer->price;
    }
    for (const Offer *offer = begin; offer < end && offer->price <= price; offer++) {
        if (offer->plant < 0) continue;
        /* A step at the money may sell anything from nothing to all, so a margin is known only as a range. */
        Plant *plant = &plants[offer->plant];
        double gain = hours * offer->quantity * (price - plant->variable_term);
        if (offer->price < price || gain < 0) plant->least_margin += gain;
        if (offer->price < price || gain > 0) plant->most_margin += gain;
    }
    return cost;
}

/* The welfare with every plant that is not removed, and what each earns beyond its minimum income. */
static double clear(void) {
    double welfare = worth_of_demand;
    for (int k = 0; k < plant_count; k++) plants[k].least_margin = plants[k].most_margin = -plants[k].fixed_term;
    for (int begin = 0, end = 0; begin < offer_count; begin = end) {
        while (end < offer_count && offers[end].period == offers[begin].period) end++;
        welfare -= clear_period(offers + begin, offers + end);
    }
    return welfare;
}

/* The search. */

static double deadline, gap, best = -1e300, bound_of_the_rest = -1e300;
static long nodes;

static double now(void) {
    struct timespec time;
    timespec_get(&time, TIME_UTC);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

static void announce(double welfare) {
    const char *comma = "";
    best = welfare;
    printf("{\"accepted\": [");
    for (int k = 0; k < plant_count; k++) {
        if (plants[k].state == REMOVED) continue;
        printf("%s%.*s", comma, (int)(end_of(plants[k].id) - plants[k].id), plants[k].id);
        comma = ", ";
    }
    printf("], \"nodes\": %ld}\n", nodes);
    fflush(stdout); /* or the line waits in a buffer, and is timed when the program ends */
}

static void leave_open(double bound) {
    if (bound > bound_of_the_rest) bound_of_the_rest = bound;
}

static void search(void) {
    double welfare = clear();
    if (nodes++ == 0) printf("{\"bound\": %.17g}\n", welfare);
    if (best > -1e300 && (welfare <= best + 0.5 * gap * best || now() > deadline)) {
        leave_open(welfare);
        return;
    }
    int passes = 1, may_pass = 1, weakest = -1;
    for (int k = 0; k < plant_count; k++) {
        if (plants[k].state == REMOVED) continue;
        passes &= plants[k].least_margin >= -1e-9;
        may_pass &= plants[k].most_margin >= -0.01;
        if (plants[k].state == OPEN && (weakest < 0 || plants[k].least_margin < plants[weakest].least_margin))
            weakest = k;
    }
    if (passes) {
        announce(welfare);
    } else if (weakest >= 0) {
        plants[weakest].state = REMOVED;
        search();
        plants[weakest].state = KEPT;
        search();
        plants[weakest].state = OPEN;
    } else if (may_pass) {
        leave_open(welfare); /* it depends on how the steps at the money share, which we do not work out */
    }
}

int main(int count, char **arguments) {
    if (count != 4) return fprintf(stderr, "usage: merit_order BOOK.json TIME_LIMIT GAP\n"), 2;
    deadline = now() + atof(arguments[2]);
    gap = atof(arguments[3]);
    read_book(arguments[1]);
    search();
    leave_open(best);
    printf("{\"bound\": %.17g, \"nodes\": %ld}\n", bound_of_the_rest, nodes);
    return 0;
}
