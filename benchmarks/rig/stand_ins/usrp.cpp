// A device that libuhd loads from UHD_MODULE_PATH. The real multi_usrp and SoapyUHD run above its property tree.
//
// The tree is laid out as in host/lib/usrp/b200/b200_impl.cpp of EttusResearch/uhd, for every model.
#include <uhd/device.hpp>
#include <uhd/property_tree.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>

#include <utility>

#include "usrp_streams.hpp"

namespace rig {
namespace {

using Names = std::vector<std::string>;

struct Model {
    std::string type, product;
    Names banks;
    std::vector<double> masterClocksHz;  // the first is the default
    double highestTxGain, highestRxGain;
    int halfBands;  // of the up-converter; -1 for no delay at all
};

const std::map<std::string, Model> kModels{
    {"b210", {"b200", "B210", {"FP0"}, {32e6}, 89.75, 76, 2}},
    {"x310", {"x300", "X310", {"FP0A", "FP0B"}, {200e6, 184.32e6}, 31.5, 31.5, 3}},
    {"n310", {"n3xx", "n310", {"FP0A", "FP0B"}, {125e6, 122.88e6, 153.6e6}, 65, 75, 3}},
    {"x410", {"x4xx", "x410", {"GPIOA", "GPIOB"}, {245.76e6, 250e6}, 60, 60, 3}},  // with its pins routed to radio A
    {"unnamed-usrp", {"other", "Prototype", {"FP0"}, {200e6}, 31.5, 31.5, -1}},
};

class Usrp : public uhd::device {
  public:
    Usrp(const Spec &spec, const uhd::device_addr_t &address)
        : model(kModels.at(spec.at("model"))),
          masterClockHz(address.cast<double>("master_clock_rate", model.masterClocksHz.front())),
          core(std::make_shared<UsrpCore>(spec, model.type == "b200", std::stoll(address.get("num_recv_frames", "16")))) {
        if (!std::count(model.masterClocksHz.begin(), model.masterClocksHz.end(), masterClockHz))
            throw uhd::value_error("invalid master clock rate");
        _type = USRP;
        _tree = uhd::property_tree::make();
        _tree->create<std::string>("/name").set(model.product + " stand-in");
        add<std::string>("name").set(model.product);
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = spec.at("serial");
        add<uhd::usrp::mboard_eeprom_t>("eeprom").set(eeprom);
        add<double>("tick_rate").set(masterClockHz);
        addTime();
        addSources();
        addPins(model.banks.front(), core->panel);
        if (model.banks.size() > 1) addPins(model.banks.back(), core->secondPanel);
        addDirection("tx", "A:A");
        addDirection("rx", "A:A A:B");
        addPath("tx", 0, core->tx, model.highestTxGain, {"TX/RX"});
        for (int channel : {0, 1}) addPath("rx", channel, core->rx, model.highestRxGain, {"TX/RX", "RX2"});
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &args) override {
        check(args, 2);
        return std::make_shared<RxStreamer>(core, args);
    }
    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &args) override {
        check(args, 1);
        return std::make_shared<TxStreamer>(core);
    }
    bool recv_async_msg(uhd::async_metadata_t &, double) override { return false; }

  private:
    template <typename Value>
    uhd::property<Value> &add(const std::string &path) {
        return _tree->create<Value>("/mboards/0/" + path);
    }

    static void check(const uhd::stream_args_t &args, std::size_t channels) {
        if (args.cpu_format != "fc32" || args.channels.size() > channels) throw uhd::value_error("no such stream");
    }

    void addTime() {
        using Time = uhd::time_spec_t;
        add<Time>("time/now")
            .set_publisher([this] { return timeSpec(core->time.at(core->queue.peek())); })
            .add_coerced_subscriber([this](const Time &time) {
                core->queue.poke([&](double at) { core->time.set(at, nanoseconds(time)); });
            });
        add<Time>("time/pps")
            .set_publisher([this] { return timeSpec(core->time.atLastPulse(core->queue.peek())); })
            .add_coerced_subscriber([this](const Time &time) {
                core->queue.poke([&](double at) { core->time.setAtNextPulse(at, nanoseconds(time)); });
            });
        add<Time>("time/cmd").add_coerced_subscriber([this](const Time &time) { core->queue.commandTime = nanoseconds(time); });
    }

    void addChoice(const std::string &name, const Names &options, std::function<void(const std::string &)> choose) {
        add<Names>(name + "/options").set(options);
        add<std::string>(name + "/value")
            .set_coercer([=](const std::string &value) {
                if (!std::count(options.begin(), options.end(), value)) throw uhd::key_error("unknown " + name + ": " + value);
                return value;
            })
            .add_coerced_subscriber(choose)
            .set(options.front());
    }

    // The reference is exact. Without its cable the oscillator runs free, and only the sensor says so.
    void addSources() {
        Names timeSources{"internal", "external", "gpsdo"};
        if (model.type == "b200") timeSources.push_back("none");
        addChoice("time_source", timeSources, [this](const std::string &source) {
            if (std::exchange(core->time.source, source) != source) changeSource("clock_source");
        });
        addChoice("clock_source", {"internal", "external", "gpsdo"}, [this](const std::string &source) {
            Board &board = core->board;
            locked = source != "internal" && board.spec.number("reference");
            board.oscillator.pull(board.air.now(), locked ? 0 : board.spec.number("error_ppm") * 1e-6);
            if (std::exchange(clockSource, source) != source) changeSource("time_source");
        });
        add<uhd::sensor_value_t>("sensors/ref_locked").set_publisher([this] {
            core->queue.peek();
            return uhd::sensor_value_t("Ref", locked, "locked", "unlocked");
        });
    }

    // As `set_sync_source` in mpm/python/usrp_mpm/periph_manager/n3xx.py: where the two sources do not go
    // together, the other one follows.
    void changeSource(const std::string &other) {
        if (model.type != "n3xx" && model.type != "x4xx") return;
        const std::string timeSource = core->time.source;
        if (clockSource != timeSource && !(clockSource == "external" && timeSource == "internal"))
            _tree->access<std::string>("/mboards/0/" + other + "/value").set(other == "time_source" ? clockSource : timeSource);
        initialise();
    }

    // An N310's transceivers start again at 2.5 GHz, and the tree keeps the frequency that was asked for.
    void initialise() {
        if (model.product == "n310") core->tx.tunedHz = core->rx.tunedHz = 2.5e9;
    }

    // In nanoseconds. Each half-band filter has 47 taps, and the CIC filter has order 4 (duc.v, duc_chain.v).
    double filterDelay(double rateHz) const {
        if (model.halfBands < 0) return 0;
        Count rest = std::llround(masterClockHz / rateHz), ticks = 0;
        for (int stage = 0; stage < model.halfBands && rest % 2 == 0; stage++) rest /= 2, ticks += 23 * rest;
        return (ticks + 2 * (rest - 1)) * kSecond / masterClockHz;
    }

    void addPins(const std::string &name, FrontPanel &panel) {
        const std::string bank = "gpio/" + name + "/";
        const auto addWords = [&](const std::string &name, const std::string &first, const std::string &low, std::uint32_t &word) {
            add<Names>(bank + name).set(Names(32, first)).add_coerced_subscriber([this, low, &word, &panel](const Names &pins) {
                core->queue.poke();
                core->queue.poke([&](double time) {
                    word = 0;
                    for (std::size_t pin = 0; pin < pins.size(); pin++) word |= std::uint32_t(pins[pin] != low) << pin;
                    panel.drive(time);
                });
            });
        };
        // UHD's tree calls a set bit of CTRL "GPIO", and starts with them all set. The register takes it for automatic.
        addWords("CTRL", "GPIO", "ATR", panel.automatic);
        addWords("DDR", "INPUT", "INPUT", panel.outputs);
        add<std::uint32_t>(bank + "OUT").set(0).add_coerced_subscriber([this, &panel](std::uint32_t levels) {
            core->queue.poke([&](double time) { panel.out = levels, panel.drive(time); });
        });
        add<std::uint32_t>(bank + "READBACK").set_publisher([this, &panel] { return core->queue.peek(), panel.levels(); });
    }

    uhd::property<double> &addRanged(const std::string &name, const uhd::meta_range_t &range, double first) {
        add<uhd::meta_range_t>(name + "/range").set(range);
        return add<double>(name + "/value").set_coercer([range](double value) { return range.clip(value, true); }).set(first);
    }

    void addDirection(const std::string &way, const std::string &channels) {
        add<uhd::usrp::subdev_spec_t>(way + "_subdev_spec").set(uhd::usrp::subdev_spec_t(channels));
        add<std::string>(way + "_codecs/A/name").set("codec");
        add<int>(way + "_codecs/A/gains");
    }

    void addPath(const std::string &way, int channel, Path &path, double highestGain, const Names &antennas) {
        const std::string dsp = way + "_dsps/" + std::to_string(channel) + "/";
        const std::string frontend = "dboards/A/" + way + "_frontends/" + char('A' + channel) + "/";
        uhd::meta_range_t rates;
        for (int divisor = 512; divisor >= 1; divisor--) rates.push_back(uhd::range_t(masterClockHz / divisor));
        addRanged(dsp + "rate", rates, path.rateHz).add_coerced_subscriber([this, &path](double hz) {
            path.rateHz = hz, path.delay = filterDelay(hz);
        });
        addRanged(dsp + "freq", {0.0, 0.0}, 0);
        add<std::string>(frontend + "name").set("FE-" + way);
        add<std::string>(frontend + "connection").set("IQ");
        add<bool>(frontend + "use_lo_offset").set(false);
        addRanged(frontend + "freq", {50e6, 6e9}, path.tunedHz).add_coerced_subscriber([&path](double hz) { path.tunedHz = hz; });
        addRanged(frontend + "bandwidth", {200e3, 56e6}, 56e6).add_coerced_subscriber([this](double) { initialise(); });
        addRanged(frontend + "gains/PGA", {0.0, highestGain, 0.25}, 0).add_coerced_subscriber([this, way](double gain) {
            core->queue.poke();
            if (way == "tx") core->board.air.shared->transmitterOn = gain > 0;
        });
        addChoice(frontend + "antenna", antennas, [](const std::string &) {});
        add<uhd::sensor_value_t>(frontend + "sensors/lo_locked").set(uhd::sensor_value_t("LO", true, "locked", "unlocked"));
    }

    const Model model;
    const double masterClockHz;
    const std::shared_ptr<UsrpCore> core;
    bool locked = false;
    std::string clockSource = "internal";
};

uhd::device_addrs_t find(const uhd::device_addr_t &hint) {
    uhd::device_addrs_t found;
    for (const Spec &spec : radiosOf("uhd")) {
        const Model &model = kModels.at(spec.at("model"));
        uhd::device_addr_t address;
        address["type"] = model.type, address["product"] = model.product, address["serial"] = spec.at("serial");
        const auto fits = [&](const std::string &key) { return !hint.has_key(key) || hint[key] == address.get(key, ""); };
        if (fits("type") && fits("serial") && fits("addr")) found.push_back(address);
    }
    return found;
}

uhd::device::sptr make(const uhd::device_addr_t &address) {
    for (const Spec &spec : radiosOf("uhd"))
        if (spec.at("serial") == address["serial"]) return std::make_shared<Usrp>(spec, address);
    throw uhd::key_error("no such device");
}

UHD_STATIC_BLOCK(registerStandIn) { uhd::device::register_device(&find, &make, uhd::device::USRP); }

}  // namespace
}  // namespace rig
