// A LimeSDR-USB beneath the real LimeSuite and its SoapyLMS7: a connection that is the board's FPGA.
//
// LimeSuite's own threads, buffers and tuning all run. Registers and packets are as src/protocols/Streamer.cpp and
// src/FPGA_common/FPGA_common.cpp in myriadrf/LimeSuite use them. It streams one channel of 16-bit samples.
#include <lime/ConnectionRegistry.h>
#include <lime/IConnection.h>
#include <lime/dataTypes.h>

#include <atomic>

#include "board.hpp"
#include "lime_chip.hpp"

namespace rig {
namespace {

using Packet = lime::FPGA_DataPacket;

constexpr Count kPacket = lime::samples16InPkt, kOnBoard = 4 * kPacket;
constexpr int kTransfers = 16, kHeader = 16;
constexpr std::uint8_t kDroppedTx = 1 << 3, kIgnoreTime = 1 << 4;
constexpr float kFullScale = 32768;

class LimeSdr : public lime::IConnection {
  public:
    explicit LimeSdr(const Spec &spec) : board(spec) {
        const auto cycles = std::uint32_t(Lms7002::kReferenceHz / 100.6e6 * 16777210);  // against the USB chip's clock
        fpga = {{0x00, 0x0E}, {0x01, 2}, {0x02, 23}, {0x03, 4}, {0x21, 5}, {0x22, 0xFFFF}, {0x65, 0xF}, {0x72, cycles & 0xFFFF}, {0x73, cycles >> 16}};
    }

    bool IsOpen() override { return true; }
    int DeviceReset(int) override { return chip = {}, 0; }
    int ResetStreamBuffers() override { return 0; }
    int GetBuffersCount() const override { return kTransfers; }
    int CheckStreamSize(int size) const override { return size; }

    lime::DeviceInfo GetDeviceInfo() override {
        lime::DeviceInfo info;
        info.deviceName = info.gatewareTargetBoard = "LimeSDR-USB", info.expansionName = "UNSUPPORTED";
        info.firmwareVersion = info.hardwareVersion = "4", info.protocolVersion = "1";
        info.gatewareVersion = "2", info.gatewareRevision = "23";
        info.boardSerialNumber = std::stoull(board.spec.at("serial"), nullptr, 16);
        return info;
    }

    // Tuning takes thousands of these, so they are answered at once.
    int WriteLMS7002MSPI(const std::uint32_t *words, std::size_t count, unsigned) override {
        for (std::size_t at = 0; at < count; at++) chip.write(words[at] >> 16 & 0x7FFF, words[at] & 0xFFFF);
        if (sends) board.air.shared->transmitterOn = chip.gainAboveLowest();
        return 0;
    }

    int ReadLMS7002MSPI(const std::uint32_t *words, std::uint32_t *values, std::size_t count, unsigned) override {
        for (std::size_t at = 0; at < count; at++) values[at] = chip.read(words[at] >> 16 & 0x7FFF);
        return 0;
    }

    // One bit starts both directions. LimeSuite clears the counter just before it sets that bit.
    int WriteRegisters(const std::uint32_t *addresses, const std::uint32_t *values, const std::size_t count) override {
        const std::lock_guard<std::mutex> turn(control);
        for (std::size_t at = 0; at < count; at++) {
            if (addresses[at] == 0x0A && values[at] & ~fpga[0x0A] & 1) {
                rateHz = chip.rateHz(), zero = board.oscillator.local(board.air.now());
                nextRx = nextTx = 0;
            }
            fpga[addresses[at]] = values[at];
        }
        return 0;
    }

    int ReadRegisters(const std::uint32_t *addresses, std::uint32_t *values, const std::size_t count) override {
        const std::lock_guard<std::mutex> turn(control);
        for (std::size_t at = 0; at < count; at++) values[at] = fpga[addresses[at]];
        return 0;
    }

    int GPIODirWrite(const std::uint8_t *bits, const std::size_t) override { return outputs = *bits, drive(); }
    int GPIOWrite(const std::uint8_t *bits, const std::size_t) override { return out = *bits, drive(); }
    int GPIODirRead(std::uint8_t *bits, const std::size_t) override { return *bits = outputs, request(); }
    int GPIORead(std::uint8_t *bits, const std::size_t) override { return *bits = levels, request(); }

    // While no transfer waits for them, the board keeps a few packets and then loses samples.
    int BeginDataReading(char *, std::uint32_t length, int) override {
        const Count behind = tickAt(board.arrival()) - kOnBoard - nextRx;
        if (behind > 0) nextRx += behind / kPacket * kPacket;
        const int handle = reads++ % kTransfers;
        firstOf[handle] = nextRx, nextRx += length / sizeof(Packet) * kPacket;
        readAt[handle] = timeOf(nextRx) + board.roundTrip / 2;
        return handle;
    }

    bool WaitForReading(int handle, unsigned timeoutMs) override { return await(readAt[handle], timeoutMs); }

    int FinishDataReading(char *buffer, std::uint32_t length, int handle) override {
        Count tick = firstOf[handle];
        for (auto packet = reinterpret_cast<Packet *>(buffer); tick < firstOf[handle] + Count(length / sizeof(Packet)) * kPacket; packet++) {
            Sample samples[kPacket];
            board.hear(local(tick), rateHz, chip.tunedHz(false), samples, kPacket);
            packet->reserved[0] = dropped.exchange(false) ? kDroppedTx : 0;
            packet->counter = tick, tick += kPacket;
            const auto parts = reinterpret_cast<const float *>(samples);
            for (Count n = 0; n < 2 * kPacket; n++)  // 12 bits, at the top of 16
                reinterpret_cast<std::int16_t *>(packet->data)[n] = std::int16_t(16 * std::min(std::rint(parts[n] * 2048), 2047.f));
        }
        return int(length);
    }

    // Each packet is judged alone: one that is late is dropped, and one with no time goes as soon as it can.
    int BeginDataSending(const char *buffer, std::uint32_t length, int) override {
        const std::lock_guard<Air> turn(board.air);
        if (!sends) sends = true, board.air.shared->transmitterOn = chip.gainAboveLowest();
        for (const char *at = buffer; at < buffer + length;) {
            const Packet &packet = *reinterpret_cast<const Packet *>(at);
            const Count bytes = packet.reserved[1] | packet.reserved[2] << 8, count = bytes / 4;
            const Count earliest = std::max(nextTx, tickAt(board.arrival()) + 1);
            const Count tick = packet.reserved[0] & kIgnoreTime ? earliest : Count(packet.counter);
            at += kHeader + bytes;
            if (tick < earliest) {
                dropped = true;
                continue;
            }
            Sample samples[kPacket];
            const auto parts = reinterpret_cast<const std::int16_t *>(packet.data);
            for (Count n = 0; n < count; n++) samples[n] = Sample(parts[2 * n] & ~15, parts[2 * n + 1] & ~15) / kFullScale;
            board.send(local(tick), rateHz, chip.tunedHz(true), samples, count);
            nextTx = tick + count;
        }
        const int handle = writes++ % kTransfers;
        sentAt[handle] = timeOf(nextTx - kOnBoard);
        return handle;
    }

    bool WaitForSending(int handle, std::uint32_t timeoutMs) override { return await(sentAt[handle], timeoutMs); }
    int FinishDataSending(const char *, std::uint32_t length, int) override { return int(length); }

  private:
    double local(Count tick) const { return zero + tick * kSecond / rateHz; }
    double timeOf(Count tick) const { return board.oscillator.trueTime(local(tick)); }
    Count tickAt(double time) const { return Count((board.oscillator.local(time) - zero) * rateHz / kSecond); }
    int request() const { return board.air.sleepUntil(board.air.now() + board.roundTrip), 0; }

    bool await(double time, unsigned timeoutMs) const {
        const double limit = board.air.now() + timeoutMs * 1e6;
        board.air.sleepUntil(std::min(time, limit));
        return time <= limit;
    }

    int drive() {
        const int pins = int(board.spec.number("index_pins"));
        const std::uint8_t rising = out & outputs & ~levels;
        levels = out & outputs;
        if (pins && (!board.spec.number("latched") || rising >> pins & 1)) {
            const std::lock_guard<Air> turn(board.air);
            board.air.steer(board.arrival(), levels & ((1 << pins) - 1));
        }
        return request();
    }

    Board board;
    Lms7002 chip;
    std::mutex control;
    std::map<std::uint32_t, std::uint32_t> fpga;
    std::uint8_t outputs = 0, out = 0, levels = 0;
    double rateHz = 1e6, zero = 0, readAt[kTransfers] = {}, sentAt[kTransfers] = {};
    Count nextRx = 0, nextTx = 0, firstOf[kTransfers] = {};
    unsigned reads = 0, writes = 0;
    std::atomic<bool> dropped = false, sends = false;  // a board that only receives leaves the air's switch alone
};

struct Finder : lime::ConnectionRegistryEntry {
    Finder() : ConnectionRegistryEntry("StandIn") {}

    std::vector<lime::ConnectionHandle> enumerate(const lime::ConnectionHandle &hint) override {
        std::vector<lime::ConnectionHandle> found;
        for (const Spec &spec : radiosOf("lime")) {
            if (spec.at("serial").find(hint.serial) == std::string::npos) continue;
            lime::ConnectionHandle &handle = found.emplace_back();
            handle.media = "USB 3.0", handle.name = "LimeSDR-USB", handle.serial = spec.at("serial");
        }
        return found;
    }

    lime::IConnection *make(const lime::ConnectionHandle &handle) override {
        for (const Spec &spec : radiosOf("lime"))
            if (spec.at("serial") == handle.serial) return new LimeSdr(spec);
        return nullptr;
    }
} finder;

}  // namespace
}  // namespace rig
