// GPIO banks behind a command queue: strictly in order, late commands at once, and a full queue blocks.
#pragma once

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>

#include "array.hpp"
#include "drivers.hpp"

namespace hil {

class Gpio {
  public:
    Gpio(const Bench &bench, const Driver &driver, Array &array, Array &ueArray, std::size_t depth)
        : bench(bench), driver(driver), array(array), ueArray(ueArray), depth(depth) {}

    Time commandTime = 0;  // 0 for "now"

    void write(const std::string &name, unsigned value, unsigned mask) {
        const std::size_t colon = name.find(':');
        Bank *bank = find(name.substr(0, colon));
        if (!bank) return;
        const std::string which = colon == std::string::npos ? "OUT" : name.substr(colon + 1);
        const std::lock_guard<std::mutex> turn(mutex);
        if (which != "OUT") submit(driver.writesForDirection - 1);
        const Time time = enqueue();
        unsigned &word = which == "CTRL" ? bank->automatic : which == "DDR" ? bank->outputs : bank->out;
        word = (word & ~mask) | value;  // as in SoapySDR's base class, which does not mask the value
        for (Array *each : {&array, &ueArray})
            if (name.substr(0, colon) == each->bank) each->drive(levels(*bank), time);
        awaitRoom(depth);
    }

    // On some radios, starting or stopping the receiver waits its turn behind the pins.
    void commandStream() {
        const std::lock_guard<std::mutex> turn(mutex);
        submit(driver.writesForStreaming);
    }

    unsigned read(const std::string &name) {
        const Bank *bank = find(name);
        drain();
        return bank ? levels(*bank) : 0;
    }

    // A read of any kind waits behind the commands before it.
    void drain() {
        const std::lock_guard<std::mutex> turn(mutex);
        awaitRoom(0);
    }

    // When no more than this many commands will be left waiting.
    Time drainsTo(std::size_t waiting) {
        const std::lock_guard<std::mutex> turn(mutex);
        return queue.size() > waiting ? queue[queue.size() - waiting - 1] : 0;
    }

  private:
    static constexpr Time kCommandCost = 20 * kMicrosecond, kLongestWait = 10000 * kMillisecond;

    struct Bank {
        unsigned automatic, outputs = 0, out = 0;
    };

    Bank *find(const std::string &name) {
        if (driver.banks.empty()) return nullptr;  // a silent no-op
        if (!std::count(driver.banks.begin(), driver.banks.end(), name)) throw std::runtime_error("no bank " + name);
        return &banks.try_emplace(name, Bank{driver.pinsStartAutomatic ? driver.pins : 0}).first->second;
    }

    // What the register drives, and so what an output reads back. `stuck-pin` is a fault of the register itself.
    unsigned levels(const Bank &bank) const {
        unsigned driven = bank.outputs & ~bank.automatic & driver.pins;
        if (Bench::pending(bench.state->txFault, "stuck-pin")) driven &= driven - 1;  // the lowest stays low
        return bank.out & driven;
    }

    Time enqueue() {
        if (commandTime && Bench::take(bench.state->txFault, "late-steering")) bench.waitUntil(commandTime + kMillisecond);
        awaitRoom(driver.sendsThenBlocks ? depth : depth - 1);
        bench.waitUntil(bench.now() + kCommandCost);
        queue.push_back(std::max({bench.now(), commandTime, queue.empty() ? 0 : queue.back()}));
        return queue.back();
    }

    void submit(int writes) {
        for (; writes > 0; writes--) enqueue(), awaitRoom(depth);
    }

    void awaitRoom(std::size_t mostWaiting) {
        while (!queue.empty() && (queue.front() <= bench.now() || queue.size() > mostWaiting)) {
            if (queue.front() > bench.now() + kLongestWait) {
                bench.waitUntil(bench.now() + kLongestWait);
                throw std::runtime_error("no response to a command");
            }
            bench.waitUntil(queue.front());
            queue.pop_front();
        }
    }

    const Bench &bench;
    const Driver &driver;
    Array &array, &ueArray;
    const std::size_t depth;
    std::map<std::string, Bank> banks;
    std::deque<Time> queue;
    std::mutex mutex;
};

}  // namespace hil
