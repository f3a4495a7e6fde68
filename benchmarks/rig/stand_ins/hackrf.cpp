// Takes the place of libhackrf.so.0 under the real SoapyHackRF, as a HackRF One.
//
// After host/libhackrf/src/hackrf.c in greatscottgadgets/hackrf. A transfer that is in flight cannot be
// cancelled here, as it can there.
#include <libhackrf/hackrf.h>

#include <atomic>
#include <cstring>
#include <thread>

#include "board.hpp"

using namespace rig;

namespace {

constexpr Count kTransfer = 131072, kTransfers = 4, kOnBoard = 16384;  // samples, transfers in flight, samples
constexpr float kFullScale = 128;
constexpr double kOpeningNs = 30e6;  // a guess

}  // namespace

struct hackrf_device {
    explicit hackrf_device(const Spec &spec) : board(spec) { board.air.sleepUntil(board.air.now() + kOpeningNs); }
    ~hackrf_device() { stop(); }

    int request() const { return board.air.sleepUntil(board.air.now() + board.roundTrip), HACKRF_SUCCESS; }

    int stop() {
        streaming = false;
        if (worker.joinable()) worker.join();
        return request();
    }

    // The callback fills every transfer before the first is submitted, and each again once it has gone.
    int startSending(hackrf_sample_block_cb_fn callback, void *context) {
        start(callback, context);
        for (Count at = 0; at < kTransfers; at++) fill();
        worker = std::thread([this] {
            while (await(next - (kTransfers - 1) * kTransfer - kOnBoard)) fill();
        });
        return HACKRF_SUCCESS;
    }

    int startReceiving(hackrf_sample_block_cb_fn callback, void *context) {
        start(callback, context);
        worker = std::thread([this] {
            while (await(next + kTransfer)) deliver();
        });
        return HACKRF_SUCCESS;
    }

    Board board;
    double rateHz = 10e6, tunedHz = 900e6;
    std::atomic<bool> streaming = false;

  private:
    double local(Count tick) const { return zero + tick * kSecond / rateHz; }
    Count tickAt(double time) const { return Count((board.oscillator.local(time) - zero) * rateHz / kSecond); }

    void start(hackrf_sample_block_cb_fn wanted, void *context) {
        stop();
        callback = wanted, transfer = {this, bytes.data(), int(bytes.size()), int(bytes.size()), context, context};
        zero = board.oscillator.local(board.arrival()), next = 0, streaming = true;
    }

    bool await(Count tick) const {
        const double time = board.oscillator.trueTime(local(tick)) + board.roundTrip / 2;
        while (streaming && board.air.now() < time) board.air.sleepUntil(std::min(time, board.air.now() + 2e6));
        return streaming;
    }

    void fill() {
        if (callback(&transfer)) streaming = false;
        for (Count n = 0; n < kTransfer; n++)
            samples[n] = Sample(std::int8_t(bytes[2 * n]), std::int8_t(bytes[2 * n + 1])) / kFullScale;
        const std::lock_guard<Air> turn(board.air);
        next = std::max(next, tickAt(board.arrival()));
        board.send(local(next), rateHz, tunedHz, samples.data(), kTransfer);
        next += kTransfer;
    }

    // With every transfer full and none submitted again, the radio drops samples and the host is not told.
    void deliver() {
        board.hear(local(next), rateHz, tunedHz, samples.data(), kTransfer);
        const auto parts = reinterpret_cast<const float *>(samples.data());
        for (Count n = 0; n < 2 * kTransfer; n++)
            bytes[n] = std::uint8_t(std::int8_t(std::min(std::rint(parts[n] * kFullScale), kFullScale - 1)));
        if (callback(&transfer)) streaming = false;
        next = std::max(next + kTransfer, tickAt(board.air.now()) - (kTransfers - 1) * kTransfer - kOnBoard);
    }

    std::vector<std::uint8_t> bytes = std::vector<std::uint8_t>(2 * kTransfer);
    std::vector<Sample> samples = std::vector<Sample>(kTransfer);
    hackrf_sample_block_cb_fn callback = nullptr;
    hackrf_transfer transfer{};
    std::thread worker;
    double zero = 0;
    Count next = 0;
};

int hackrf_init() { return HACKRF_SUCCESS; }
int hackrf_exit() { return HACKRF_SUCCESS; }
const char *hackrf_error_name(hackrf_error) { return "error"; }
const char *hackrf_board_id_name(hackrf_board_id) { return "HackRF One"; }

hackrf_device_list_t *hackrf_device_list() { return new hackrf_device_list_t{{}, {}, {}, int(radiosOf("hackrf").size()), {}, 0}; }
void hackrf_device_list_free(hackrf_device_list_t *list) { delete list; }

// Opening claims the USB interface, even if it is only to read the serial.
int hackrf_device_list_open(hackrf_device_list_t *, int index, hackrf_device **device) {
    try {
        *device = new hackrf_device(radiosOf("hackrf").at(index));
        return HACKRF_SUCCESS;
    } catch (const std::runtime_error &) {
        return HACKRF_ERROR_LIBUSB;
    }
}

int hackrf_open_by_serial(const char *serial, hackrf_device **device) {
    const auto radios = radiosOf("hackrf");
    for (std::size_t at = 0; at < radios.size(); at++)
        if (radios[at].at("serial") == serial) return hackrf_device_list_open(nullptr, int(at), device);
    return HACKRF_ERROR_NOT_FOUND;
}

int hackrf_close(hackrf_device *device) { return delete device, HACKRF_SUCCESS; }
int hackrf_board_id_read(hackrf_device *device, uint8_t *id) { return *id = BOARD_ID_HACKRF_ONE, device->request(); }
int hackrf_version_string_read(hackrf_device *device, char *text, uint8_t) { return std::strcpy(text, "stand-in"), device->request(); }
int hackrf_si5351c_read(hackrf_device *device, uint16_t, uint16_t *value) { return *value = 0x51, device->request(); }

// The serial has 32 hexadecimal digits.
int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *numbers) {
    *numbers = {};
    for (int word = 0; word < 4; word++) numbers->serial_no[word] = std::stoul(device->board.spec.at("serial").substr(8 * word, 8), nullptr, 16);
    return device->request();
}

uint32_t hackrf_compute_baseband_filter_bw(const uint32_t hz) { return std::max<uint32_t>(hz, 1750000); }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(const uint32_t hz) { return hackrf_compute_baseband_filter_bw(hz); }
int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, const uint32_t) { return device->request(); }
int hackrf_set_freq(hackrf_device *device, const uint64_t hz) { return device->tunedHz = double(hz), device->request(); }
int hackrf_set_sample_rate(hackrf_device *device, const double hz) { return device->rateHz = hz, device->request(); }
int hackrf_set_amp_enable(hackrf_device *device, const uint8_t) { return device->request(); }
int hackrf_set_antenna_enable(hackrf_device *device, const uint8_t) { return device->request(); }
int hackrf_set_lna_gain(hackrf_device *device, uint32_t db) { return db > 40 ? HACKRF_ERROR_INVALID_PARAM : device->request(); }
int hackrf_set_vga_gain(hackrf_device *device, uint32_t db) { return db > 62 ? HACKRF_ERROR_INVALID_PARAM : device->request(); }

int hackrf_set_txvga_gain(hackrf_device *device, uint32_t db) {
    if (db > 47) return HACKRF_ERROR_INVALID_PARAM;
    device->board.air.shared->transmitterOn = db > 0;
    return device->request();
}

int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) { return device->startSending(callback, context); }
int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn callback, void *context) { return device->startReceiving(callback, context); }
int hackrf_stop_tx(hackrf_device *device) { return device->stop(); }
int hackrf_stop_rx(hackrf_device *device) { return device->stop(); }
int hackrf_is_streaming(hackrf_device *device) { return device->streaming ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED; }
