// Takes the place of libbladeRF.so.2 under the real SoapyBladeRF, as a bladeRF 2.0.
//
// The ranges are those of fpga_common/include/bladerf2_common.h in Nuand/bladeRF.
#include <cstring>
#include <memory>

#include "bladerf_sync.hpp"

using namespace rig;

struct bladerf {
    explicit bladerf(const Spec &spec) : board(spec) { clock.zero = local(); }

    double local() const { return board.oscillator.local(board.air.now()); }

    // One exchange with the radio's processor. Returns the local time at which it was served.
    double request() {
        const std::lock_guard<std::mutex> turn(control);
        const double served = board.arrival();
        board.air.sleepUntil(served + board.roundTrip / 2);
        return board.oscillator.local(served);
    }

    Board board;
    SampleClock clock;
    std::mutex control;
    std::uint32_t configuration = BLADERF_GPIO_TIMESTAMP;
    double tunedHz[2] = {2.4e9, 2.4e9};  // receive, transmit
    int gain[2] = {60, 60};
    unsigned bandwidthHz[2] = {18000000, 18000000};
    bladerf_gain_mode gainMode = BLADERF_GAIN_DEFAULT;
    std::unique_ptr<SyncRx> rx;
    std::unique_ptr<SyncTx> tx;
};

namespace {

constexpr bladerf_range kRates{520834, 61440000, 2, 1}, kBandwidths{200000, 56000000, 1, 1};
constexpr bladerf_range kFrequencies[2] = {{70000000, 6000000000, 2, 1}, {47000000, 6000000000, 2, 1}};
constexpr bladerf_range kGains[2] = {{-15, 60, 1, 1}, {-23750, 66000, 250, 0.001f}};

int way(bladerf_channel channel) { return BLADERF_CHANNEL_IS_TX(channel) ? 1 : 0; }
bool within(const bladerf_range &range, double value) { return range.min <= value && value <= range.max; }

template <typename Value, typename Given>
int give(Value *place, Given value) {
    if (place) *place = Value(value);
    return 0;
}

bladerf_devinfo infoOf(const Spec &spec, unsigned instance) {
    bladerf_devinfo info{BLADERF_BACKEND_LIBUSB, "", 2, std::uint8_t(instance + 2), instance, "Nuand", "bladeRF 2.0"};
    spec.at("serial").copy(info.serial, sizeof info.serial - 1);
    return info;
}

}  // namespace

void bladerf_init_devinfo(bladerf_devinfo *info) { *info = {BLADERF_BACKEND_ANY, "ANY", 255, 255, ~0u, "", ""}; }

int bladerf_get_devinfo_from_str(const char *text, bladerf_devinfo *info) {
    bladerf_init_devinfo(info);
    if (const char *serial = std::strstr(text, "serial=")) std::sscanf(serial, "serial=%32[^ ,]", info->serial);
    return 0;
}

// A serial may be cut short.
bool bladerf_devinfo_matches(const bladerf_devinfo *a, const bladerf_devinfo *b) {
    const std::string one = a->serial, other = b->serial;
    return one == "ANY" || other == "ANY" || one.rfind(other, 0) == 0 || other.rfind(one, 0) == 0;
}

int bladerf_get_device_list(bladerf_devinfo **list) {
    const auto radios = radiosOf("bladerf");
    if (radios.empty()) return BLADERF_ERR_NODEV;
    *list = new bladerf_devinfo[radios.size()];
    for (unsigned at = 0; at < radios.size(); at++) (*list)[at] = infoOf(radios[at], at);
    return int(radios.size());
}

void bladerf_free_device_list(bladerf_devinfo *list) { delete[] list; }

int bladerf_open_with_devinfo(bladerf **device, bladerf_devinfo *wanted) {
    for (const Spec &spec : radiosOf("bladerf")) {
        const bladerf_devinfo info = infoOf(spec, 0);
        try {
            if (bladerf_devinfo_matches(&info, wanted)) return give(device, new bladerf(spec));
        } catch (const std::runtime_error &) {  // in use
        }
    }
    return BLADERF_ERR_NODEV;
}

void bladerf_close(bladerf *device) { delete device; }
const char *bladerf_backend_str(bladerf_backend) { return "libusb"; }
const char *bladerf_get_board_name(bladerf *) { return "bladerf2"; }
size_t bladerf_get_channel_count(bladerf *, bladerf_direction) { return 2; }
int bladerf_get_fpga_size(bladerf *, bladerf_fpga_size *size) { return give(size, BLADERF_FPGA_A4); }
int bladerf_fw_version(bladerf *, struct bladerf_version *version) { return *version = {2, 4, 0, "stand-in"}, 0; }
int bladerf_fpga_version(bladerf *, struct bladerf_version *version) { return *version = {0, 14, 0, "stand-in"}, 0; }

int bladerf_get_serial_struct(bladerf *device, bladerf_serial *serial) {
    std::memcpy(serial->serial, infoOf(device->board.spec, 0).serial, sizeof serial->serial);
    return 0;
}

int bladerf_config_gpio_read(bladerf *device, uint32_t *value) { return device->request(), give(value, device->configuration); }

// The counters are held at 0 while this bit is low.
int bladerf_config_gpio_write(bladerf *device, uint32_t value) {
    const double local = device->request();
    if (!(device->configuration & BLADERF_GPIO_TIMESTAMP)) device->clock.zero = local;
    device->configuration = value;
    return 0;
}

int bladerf_get_timestamp(bladerf *device, bladerf_direction, bladerf_timestamp *ticks) {
    return give(ticks, device->clock.tick(device->request()));
}

int bladerf_set_rational_sample_rate(bladerf *device, bladerf_channel, bladerf_rational_rate *rate, bladerf_rational_rate *actual) {
    if (!within(kRates, rate->integer)) return BLADERF_ERR_RANGE;
    const double local = device->request();
    device->clock = {double(rate->integer), local - device->clock.tick(local) * kSecond / rate->integer};
    return bladerf_get_rational_sample_rate(device, 0, actual);
}

int bladerf_get_rational_sample_rate(bladerf *device, bladerf_channel, bladerf_rational_rate *rate) {
    return give(rate, bladerf_rational_rate{std::uint64_t(device->clock.rateHz), 0, 1});
}

int bladerf_set_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency hz) {
    return within(kFrequencies[way(channel)], hz) ? give(&device->tunedHz[way(channel)], hz) : BLADERF_ERR_RANGE;
}

int bladerf_set_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth hz, bladerf_bandwidth *actual) {
    return give(actual, device->bandwidthHz[way(channel)] = std::clamp<Count>(hz, kBandwidths.min, kBandwidths.max));
}

int bladerf_set_gain(bladerf *device, bladerf_channel channel, bladerf_gain gain) {
    const bladerf_range &range = kGains[way(channel)];
    const int lowest = int(range.min * range.scale);
    device->request();
    device->gain[way(channel)] = std::clamp(gain, lowest, int(std::lround(range.max * range.scale)));
    if (way(channel)) device->board.air.shared->transmitterOn = gain > lowest;
    return 0;
}

int bladerf_get_frequency(bladerf *device, bladerf_channel channel, bladerf_frequency *hz) { return give(hz, device->tunedHz[way(channel)]); }
int bladerf_get_bandwidth(bladerf *device, bladerf_channel channel, bladerf_bandwidth *hz) { return give(hz, device->bandwidthHz[way(channel)]); }
int bladerf_get_gain(bladerf *device, bladerf_channel channel, bladerf_gain *gain) { return give(gain, device->gain[way(channel)]); }
int bladerf_set_gain_mode(bladerf *device, bladerf_channel, bladerf_gain_mode mode) { return give(&device->gainMode, mode); }
int bladerf_get_gain_mode(bladerf *device, bladerf_channel, bladerf_gain_mode *mode) { return give(mode, device->gainMode); }
int bladerf_get_sample_rate_range(bladerf *, bladerf_channel, const bladerf_range **range) { return give(range, &kRates); }
int bladerf_get_bandwidth_range(bladerf *, bladerf_channel, const bladerf_range **range) { return give(range, &kBandwidths); }
int bladerf_get_frequency_range(bladerf *, bladerf_channel channel, const bladerf_range **range) { return give(range, &kFrequencies[way(channel)]); }
int bladerf_get_gain_range(bladerf *, bladerf_channel channel, const bladerf_range **range) { return give(range, &kGains[way(channel)]); }

int bladerf_sync_config(bladerf *device, bladerf_channel_layout layout, bladerf_format format, unsigned buffers,
                        unsigned size, unsigned transfers, unsigned) {
    if (format != BLADERF_FORMAT_SC16_Q11_META || layout > BLADERF_TX_X1) return BLADERF_ERR_UNSUPPORTED;
    if (transfers >= buffers || size % 1024) return BLADERF_ERR_INVAL;
    if (layout == BLADERF_RX_X1) device->rx = std::make_unique<SyncRx>(device->board, device->clock, device->tunedHz[0], buffers, size, transfers);
    else device->tx = std::make_unique<SyncTx>(device->board, device->clock, device->tunedHz[1], buffers, size, transfers);
    return 0;
}

int bladerf_enable_module(bladerf *device, bladerf_channel channel, bool enable) {
    if (!enable) way(channel) ? device->tx.reset() : device->rx.reset();
    return 0;
}

int bladerf_sync_rx(bladerf *device, void *samples, unsigned count, bladerf_metadata *metadata, unsigned timeoutMs) {
    return device->rx ? device->rx->read(static_cast<std::int16_t *>(samples), count, *metadata, timeoutMs) : BLADERF_ERR_INVAL;
}

int bladerf_sync_tx(bladerf *device, const void *samples, unsigned count, bladerf_metadata *metadata, unsigned timeoutMs) {
    return device->tx ? device->tx->write(static_cast<const std::int16_t *>(samples), count, *metadata, timeoutMs) : BLADERF_ERR_INVAL;
}
