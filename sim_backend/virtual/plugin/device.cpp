// The virtual radio as SoapySDR sees it: the driver `hilvirtual`.
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Version.h>
#include <sys/file.h>

#include <memory>

#include "clock.hpp"
#include "gpio.hpp"
#include "receive.hpp"
#include "settings.hpp"
#include "transmit.hpp"

namespace hil {
namespace {

// A folder's name may hold the commas that part a device string, so it comes as hexadecimal.
std::string folderOf(const SoapySDR::Kwargs &args) {
    const std::string &digits = args.at("folder");
    std::string folder;
    for (std::size_t at = 0; at < digits.size(); at += 2) folder += char(std::stoi(digits.substr(at, 2), nullptr, 16));
    return folder;
}

// The connector of an X3x0 or N3xx follows radio A. Radio B's bank takes writes, and drives no pin.
SoapySDR::Kwargs onConnector(SoapySDR::Kwargs args) {
    for (const char *key : {"bank", "ue_bank"})
        if (args.count(key) && args[key] == "FP0B") args.erase(key);
    return args;
}

class Radio : public Settings {
  public:
    Radio(const SoapySDR::Kwargs &args, bool exclusive)
        : Settings(args),
          name(args.at("name")),
          bench(folderOf(args)),
          array(bench, onConnector(args)),
          ueArray(bench, onConnector(args), "ue_"),
          gpio(bench, driver, array, ueArray, number(args, "queue_depth", driver.queueDepth)),
          hears(args.at("hears")),
          nominalGain(number(args, "gain_db")),
          startUpTurns(numbers<double>(args, "start_up_turns")),
          clock(bench, Time(number(args, "epoch_ns"))),
          ppsCable(number(args, "pps", 1)),
          claim(open(bench.path(name + ".lock").c_str(), O_RDONLY | O_CREAT | O_CLOEXEC, 0600)) {
        if (exclusive && flock(claim, LOCK_EX | LOCK_NB) != 0) {
            close(claim);
            throw std::runtime_error("the device is in use by another process");
        }
    }
    ~Radio() override { close(claim); }

    bool hasHardwareTime(const std::string &what) const override {
        return what.empty() ? driver.hardwareTime : what == "PPS" && !driver.timeSources.empty();
    }

    long long getHardwareTime(const std::string &what) const override {
        checkPlug();
        if (!driver.hardwareTime) return 0;
        if (driver.timeNeedsRxRate && at(SOAPY_SDR_RX, 0).rate == 0) throw std::runtime_error("no sample rate");
        if (driver.timeNeedsReceiver && !(receive && receive->started)) return 0;
        gpio.drain();
        return what == "PPS" ? lastEdge() : clock.now();
    }

    void setHardwareTime(const long long time, const std::string &what) override {
        if (what != "CMD") return;
        if (driver.commandTime == CommandTime::Throws) throw std::invalid_argument("unknown time CMD");
        if (driver.commandTime == CommandTime::Works) gpio.commandTime = time ? clock.toBench(time) : 0;
    }

    void setSampleRate(const int direction, const std::size_t channel, const double rate) override {
        Settings::setSampleRate(direction, channel, rate);
        if (!driver.storedRate) return;
        storedRates[direction] = at(direction, channel).rate;
        clock.restart(at(SOAPY_SDR_TX, 0).rate / storedRates[SOAPY_SDR_TX],
                      at(SOAPY_SDR_RX, 0).rate / storedRates[SOAPY_SDR_RX]);
    }

    Names listGPIOBanks() const override { return driver.banks; }
    void writeGPIO(const std::string &bank, const unsigned value) override { gpio.write(bank, value, ~0u); }
    void writeGPIO(const std::string &bank, const unsigned value, const unsigned mask) override {
        gpio.write(bank, value, mask);
    }
    void writeGPIODir(const std::string &bank, const unsigned outputs, const unsigned mask) override {
        gpio.write(bank + ":DDR", outputs, mask);
    }
    unsigned readGPIO(const std::string &bank) const override { return gpio.read(bank); }

    void writeSetting(const std::string &key, const std::string &value) override {
        Settings::writeSetting(key, value);
        if (key != "beam") return;
        for (Array *each : {&array, &ueArray}) each->command(std::stoll(value));
    }

    void setGain(const int direction, const std::size_t channel, const double gain) override {
        Settings::setGain(direction, channel, gain);
        if (direction == SOAPY_SDR_TX) bench.state->gainAboveLowest = at(direction, channel).gain > driver.lowestTxGain;
    }

    SoapySDR::Stream *setupStream(const int direction, const std::string &format, const std::vector<std::size_t> &used,
                                  const SoapySDR::Kwargs &args) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is imitated");
        const double rate = at(direction, used.at(0)).rate;
        if (direction == SOAPY_SDR_RX) {
            if (receive) throw std::runtime_error("the channel is already in use");
            rxChannels = used;
            receive = std::make_unique<Receive>(bench, driver, rate, hears, used.size());
            receive->deaf = args.count("skipCal") && hears != "air";
            return reinterpret_cast<SoapySDR::Stream *>(&receive);
        }
        txChannels = used;
        array.filterDelay = filterDelay(rate);
        transmit = std::make_unique<Transmit>(bench, driver, rate, used.size());
        return reinterpret_cast<SoapySDR::Stream *>(&transmit);
    }

    void closeStream(SoapySDR::Stream *stream) override { receives(stream) ? receive.reset() : transmit.reset(); }
    std::size_t getStreamMTU(SoapySDR::Stream *) const override { return driver.mtu; }

    int activateStream(SoapySDR::Stream *stream, const int flags, const long long time, const std::size_t) override {
        const bool timed = flags == SOAPY_SDR_HAS_TIME && receives(stream) && driver.timedReceive;
        if (flags && !timed) return SOAPY_SDR_NOT_SUPPORTED;
        if (!receives(stream)) return transmit->setActive(true), 0;
        if (driver.alignsChannels && rxChannels.size() > 1 && !timed)
            throw std::runtime_error("several channels that start \"now\" would not be aligned in time");
        gpio.commandStream();
        receive->detuned = at(SOAPY_SDR_RX, rxChannels[0]).detuned;
        receive->activate(timed ? std::optional(clock.toBench(time)) : std::nullopt);
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *stream, const int, const long long) override {
        if (receives(stream)) gpio.commandStream();
        receives(stream) ? receive->deactivate() : transmit->setActive(false);
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, const std::size_t count, int &flags, long long &time,
                   const long timeoutUs) override {
        const int result = receive->read(reinterpret_cast<Sample *const *>(buffers), count, flags, time, timeoutUs);
        time = driver.hardwareTime ? clock.toRadio(time) : 0;
        return result;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, const std::size_t count, int &flags,
                    const long long time, const long timeoutUs) override {
        checkPlug();
        if (driver.fifoDepth) bench.waitUntil(gpio.drainsTo(driver.fifoDepth));
        for (std::size_t c = 0; c < txChannels.size(); c++) transmit->gains[c] = gainOf(c);
        const auto rows = reinterpret_cast<const Sample *const *>(buffers);
        const Time due = clock.toBench(time, SOAPY_SDR_TX);
        return transmit->write(rows, count, std::exchange(flags, 0), due, timeoutUs * kMicrosecond);
    }

    int readStreamStatus(SoapySDR::Stream *stream, std::size_t &, int &flags, long long &, const long timeoutUs) override {
        return receives(stream) ? receive->status() : transmit->status(flags, timeoutUs * kMicrosecond);
    }

  protected:
    const std::string name;
    mutable bool unplugged = false;

  private:
    bool receives(const SoapySDR::Stream *stream) const { return static_cast<const void *>(stream) == &receive; }

    // A pulse from outside comes at the bench's whole seconds. On `internal` a USRP makes one of its own.
    Time lastEdge() const {
        constexpr Time second = 1000 * kMillisecond;
        if (driver.timeSources.empty() || (getTimeSource() == "external" && !ppsCable)) return 0;
        if (getTimeSource() == "internal") return clock.now() / second * second;
        return clock.toRadio(bench.now() / second * second);
    }

    void checkPlug() const {
        unplugged = unplugged || Bench::take(bench.state->txFault, "unplug");
        if (unplugged) throw std::runtime_error("no such device");
    }

    // Against the profile's gain, at which a pilot has the pipeline's SNR.
    Sample gainOf(std::size_t row) const {
        if (at(SOAPY_SDR_TX, txChannels[row]).detuned) return 0;
        const double gainDb = at(SOAPY_SDR_TX, txChannels[row]).gain - nominalGain;
        return Sample(std::polar(std::pow(10, gainDb / 20), 2 * M_PI * startUpTurns.at(row)));
    }

    const Bench bench;
    Array array, ueArray;
    mutable Gpio gpio;
    const std::string hears;
    const double nominalGain;
    const std::vector<double> startUpTurns;
    Clock clock;
    double storedRates[2] = {driver.storedRate, driver.storedRate};
    const bool ppsCable;
    const int claim;
    std::vector<std::size_t> txChannels, rxChannels;
    std::unique_ptr<Transmit> transmit;
    std::unique_ptr<Receive> receive;
};

bool exists(const SoapySDR::Kwargs &args) {
    return args.count("folder") && args.count("name") && access((folderOf(args) + "/state").c_str(), F_OK) == 0;
}

bool isPluto(const SoapySDR::Kwargs &args) { return args.count("model") && args.at("model") == "pluto"; }
bool onUsb(const SoapySDR::Kwargs &args) { return args.at("uri").rfind("usb:", 0) == 0; }

// SoapyPlutoSDR lists only what its scan reaches, with no serial, and gives its first list ever after.
SoapySDR::KwargsList findPlutos(const SoapySDR::Kwargs &args) {
    static SoapySDR::KwargsList first;
    if (first.empty() && exists(args) && onUsb(args)) first.push_back(args);
    return first;
}

// It also has one connection for the whole process. A second device shares it, and closing either ends it.
class Pluto : public Radio {
  public:
    // Over the network, a Pluto lets in any number of processes.
    explicit Pluto(const SoapySDR::Kwargs &args) : Radio(connection ? *connection : args, !connection && onUsb(args)) {
        if (!connection) connection = args;
        open.push_back(this);
    }
    ~Pluto() override {
        open.erase(std::remove(open.begin(), open.end(), this), open.end());
        for (Pluto *other : open) other->unplugged = true;
        connection.reset();
    }

    SoapySDR::Kwargs getHardwareInfo() const override { return {{"hw_serial", name}}; }

  private:
    static inline std::optional<SoapySDR::Kwargs> connection;
    static inline std::vector<Pluto *> open;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    if (isPluto(args)) return findPlutos(args);
    if (!exists(args)) return {};
    return {{{"serial", args.at("name")}, {"folder", args.at("folder")}}};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    return isPluto(args) ? new Pluto(args) : new Radio(args, true);
}

const SoapySDR::Registry registration("hilvirtual", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
}  // namespace hil
