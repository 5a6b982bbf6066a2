// A plain price-time book on std::map, to show the distance to native code.
// It reads "id is_buy price quantity" lines, where a quantity of 0 cancels, and times only the book.
#include <algorithm>
#include <cstdio>
#include <ctime>
#include <list>
#include <map>
#include <unordered_map>
#include <vector>

struct Command { long id, is_buy, price, quantity; };
struct Order { long id, quantity; };
// Bids are keyed by their negated price, so that on both sides the first is the best.
using Side = std::map<long, std::list<Order>>;
struct Place { Side* side; Side::iterator level; std::list<Order>::iterator order; };

Side sides[2];
std::unordered_map<long, Place> places;
long fills = 0;

void cancel(long id) {
    auto found = places.find(id);
    if (found == places.end()) return;
    auto [side, level, order] = found->second;
    places.erase(found);
    level->second.erase(order);
    if (level->second.empty()) side->erase(level);
}

void place(Command order) {
    Side &own = sides[order.is_buy], &makers = sides[!order.is_buy];
    long key = order.is_buy ? -order.price : order.price;
    while (order.quantity && !makers.empty() && makers.begin()->first <= -key) {
        Order& maker = makers.begin()->second.front();
        long traded = std::min(order.quantity, maker.quantity);
        order.quantity -= traded;
        maker.quantity -= traded;
        ++fills;
        if (!maker.quantity) cancel(maker.id);
    }
    if (order.quantity) {
        auto level = own.try_emplace(key).first;
        auto& queue = level->second;
        places[order.id] = {&own, level, queue.insert(queue.end(), {order.id, order.quantity})};
    }
}

int main() {
    std::vector<Command> commands;
    for (Command c; std::scanf("%ld %ld %ld %ld", &c.id, &c.is_buy, &c.price, &c.quantity) == 4;)
        commands.push_back(c);
    std::clock_t started = std::clock();
    for (const Command& command : commands) command.quantity ? place(command) : cancel(command.id);
    double seconds = double(std::clock() - started) / CLOCKS_PER_SEC;
    std::printf("{\"ops\":%zu,\"fills\":%ld,\"cpu_seconds\":%f}\n", commands.size(), fills, seconds);
}
