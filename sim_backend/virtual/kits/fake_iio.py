"""Stands in for libiio's Python bindings, with a Phaser and its Pluto behind them. It opens no connection.

The names of devices, channels and attributes are those of a real board's context. As in libiio, a name that
the device lacks is a KeyError, and a value that it refuses an OSError.
"""

import errno
import importlib
import sys
import threading
from collections.abc import Callable, Iterable
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from hil.exact.arrays import Complexes

_CHIP = (
    "beam_mem_enable bias_mem_enable bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv "
    "lna_bias_out_enable pol rx_en rx_lna_enable rx_vga_enable rx_vm_enable sequencer_enable sw_drv_en_pol "
    "sw_drv_en_tr sw_drv_tr_state tr_source tr_spi tx_drv_enable tx_en tx_load_spi tx_vga_enable tx_vm_enable"
)
_RAMP = (
    "adi,delay-start-word adi,delay-clk-sel-pfd-x-clk1-enable adi,delay-start-enable adi,ramp-delay-enable "
    "adi,txdata-trigger-delay-enable adi,single-full-triangle-enable adi,txdata-trigger-enable"
)
_SWEEP = (
    "frequency frequency_deviation_range frequency_deviation_step frequency_deviation_time powerdown "
    "ramp_mode"
)
_MODES = "adi,frequency-division-duplex-mode-enable adi,ensm-enable-txnrx-control-enable initialize"
_PINS = "DIV_S0 RX_LOAD TR DIV_S1 DIV_S2 DIV_MR VCTRL_1 VCTRL_2 TX_SW BURST"
_MONITOR = (1475, 2458, 2703, 1839, 2900, 2043, 900, 1500)
_ELEMENTS = {"BEAM0": (7, 8, 5, 6), "BEAM1": (3, 4, 1, 2)}
_ATTENUATOR_DB = 23
_OVERFLOWED = 0b100

_importing = threading.Lock()


class Attribute:
    """`store` turns a written text into what reads back, or refuses it."""

    def __init__(self, text: object = 0, store: Callable[[str], object] = str) -> None:
        self._text, self.store = str(text), store

    @property
    def value(self) -> str:
        return self._text

    @value.setter
    def value(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError("libiio writes text")
        self._text = str(self.store(text))


def _named(names: str, **more: Attribute) -> dict[str, Attribute]:
    return {name: Attribute() for name in names.split()} | more


def _within(lowest: float, highest: float, step: float = 1, unit: str = "") -> Callable[[str], str]:
    def store(text: str) -> str:
        if not lowest <= float(text) <= highest:
            raise OSError(errno.EINVAL, "Invalid argument")
        return f"{round(float(text) / step) * step:.12g}{unit}"

    return store


class IioChannel:
    data_format = SimpleNamespace(is_signed=True, length=16, is_be=False)

    def __init__(self, name: str, output: bool, attrs: dict[str, Attribute]) -> None:
        self.id, self.output, self.attrs, self.enabled = name, output, attrs, False

    def read(self, buffer: "IioBuffer") -> bytearray:
        return bytearray(buffer.rows[int(self.id.removeprefix("voltage"))].tobytes() if self.enabled else b"")


class IioDevice:
    def __init__(self, name: str, channels: Iterable[IioChannel], **sections: dict[str, Attribute]) -> None:
        self.name, self.channels = name, list(channels)
        self.attrs, self.debug_attrs = sections.get("attrs", {}), sections.get("debug", {})
        self.registers: dict[int, int] = {}

    def find_channel(self, name: str, is_output: bool = False) -> IioChannel | None:
        return next((each for each in self.channels if (each.id, each.output) == (name, is_output)), None)

    def attr(self, channel: str, name: str, output: bool = False) -> Attribute:
        found = self.find_channel(channel, output)
        assert found is not None
        return found.attrs[name]

    def reg_write(self, register: int, value: int) -> None:
        """Only the Pluto's status register is read again, and a 1 clears its bit there."""
        self.registers[register] = self.registers.get(register, 0) & ~value

    def reg_read(self, register: int) -> int:
        return self.registers.get(register, 0)

    def set_kernel_buffers_count(self, count: int) -> None:
        pass


class IioBuffer:
    """The stream runs while the buffer exists."""

    def __init__(self, board: "PhaserBoard", device: IioDevice, count: int) -> None:
        self._board, self._count, self.rows = board, count, np.zeros((4, 0), np.int16)
        device.registers[0x80000088] = _OVERFLOWED  # nobody has read the converter so far
        board.begin()

    def __len__(self) -> int:
        return 8 * self._count

    def refill(self) -> None:
        outputs = self._board.outputs(self._count) * 2048
        parts = np.stack([outputs.real, outputs.imag], axis=1).reshape(4, -1)
        self.rows = np.clip(np.rint(parts), -2048, 2047).astype(np.int16)


class PhaserBoard:
    """A subclass says what the antennas hear."""

    def __init__(self, board_uri: str, pluto_uri: str) -> None:
        self.weights = np.zeros(8, np.complex128)
        """What elements 1 to 8 apply. Written settings wait for their chip's latch."""
        ramps = Attribute("disabled continuous_sawtooth continuous_triangular")
        sweep = IioChannel("altvoltage0", True, _named(_SWEEP, ramp_mode_available=ramps))
        self.synthesiser = IioDevice("adf4159", [sweep], debug=_named(_RAMP))
        pins = [
            ("voltage0", False, "MUXOUT"),
            *((f"voltage{n}", True, name) for n, name in enumerate(_PINS.split())),
        ]
        gpio = [
            IioChannel(name, output, _named("raw", label=Attribute(label))) for name, output, label in pins
        ]
        levels = [{"raw": Attribute(raw), "scale": Attribute(0.610351562)} for raw in _MONITOR]
        self.monitor = IioDevice(
            "ad7291", [IioChannel(f"voltage{n}", False, each) for n, each in enumerate(levels)]
        )
        self.monitor.channels.append(
            IioChannel("temp0", False, {"mean_raw": Attribute(140), "scale": Attribute(250)})
        )
        self.chips = [self._chip(label) for label in _ELEMENTS]
        self.phy = self._phy()
        self.converter = IioDevice("cf-ad9361-lpc", [IioChannel(f"voltage{n}", False, {}) for n in range(4)])
        tones = [IioChannel(f"altvoltage{n}", True, {"raw": Attribute(1)}) for n in range(8)]
        self.tones = IioDevice("cf-ad9361-dds-core-lpc", tones)
        self.contexts = {
            board_uri: [IioDevice("one-bit-adc-dac", gpio), self.monitor, self.synthesiser, *self.chips],
            pluto_uri: [self.phy, self.converter, self.tones],
        }

    def begin(self) -> None:
        """A stream starts."""

    def latched(self) -> None:
        """`weights` has changed."""

    def outputs(self, count: int) -> Complexes:
        """(2, count) the next samples at the Pluto's channels 0 and 1, with full scale at 1."""
        raise NotImplementedError

    @property
    def carrier_hz(self) -> float:
        """What is received. The oscillator lies above it, which inverts the spectrum."""
        lo_hz = 4 * float(self.synthesiser.attr("altvoltage0", "frequency", True).value)
        return lo_hz - float(self.phy.attr("altvoltage0", "frequency", True).value)

    def bindings(self) -> ModuleType:
        """The module `iio`. It cannot scan, and knows no address but the board's and the Pluto's."""
        board = self

        class IioContext:
            def __init__(self, uri: str) -> None:
                if uri not in board.contexts:
                    raise OSError(errno.EHOSTUNREACH, "No route to host")
                self.devices = board.contexts[uri]

            def find_device(self, name: str) -> IioDevice | None:
                return next((device for device in self.devices if device.name == name), None)

            def set_timeout(self, milliseconds: int) -> None:
                pass

        module = ModuleType("iio")
        vars(module).update(
            version=(0, 25, "stand-in"), Context=IioContext, Device=IioDevice, Channel=IioChannel
        )
        vars(module)["Buffer"] = lambda device, count, cyclic=False: IioBuffer(board, device, count)
        return module

    def _chip(self, label: str) -> IioDevice:
        def latch(text: str) -> str:
            on = all(chip.attrs[name].value == "1" for name in ("rx_en", "rx_vga_enable", "rx_vm_enable"))
            for channel, element in zip(chip.channels, _ELEMENTS[label], strict=True):
                gain, phase, through, down = (float(each.value) for each in channel.attrs.values())
                level = gain / 127 * 10 ** ((through - 1) * _ATTENUATOR_DB / 20) * (on and not down)
                self.weights[element - 1] = level * np.exp(1j * np.radians(phase))
            self.latched()
            return text

        def settings() -> dict[str, Attribute]:
            gain, phase = Attribute(0, _within(0, 127)), Attribute(0, _within(0, 360, 360 / 128))
            return {
                "hardwaregain": gain,
                "phase": phase,
                "attenuation": Attribute(0),
                "powerdown": Attribute(1),
            }

        attrs = _named(_CHIP, label=Attribute(label), rx_load_spi=Attribute(0, latch))
        chip = IioDevice(
            "adar1000", [IioChannel(f"voltage{n}", False, settings()) for n in range(4)], attrs=attrs
        )
        return chip

    def _phy(self) -> IioDevice:
        shared = {
            "sampling_frequency": Attribute(30_720_000, _within(520_833, 61.44e6)),
            "rf_bandwidth": Attribute(18_000_000, _within(200e3, 56e6)),
        }
        channels = [
            IioChannel("altvoltage0", True, {"frequency": Attribute(2_400_000_000, _within(70e6, 6e9))}),
            IioChannel("out", False, _named("voltage_filter_fir_en")),
        ]
        for name in ("voltage0", "voltage1"):
            gain, mode = Attribute("71 dB", _within(-3, 71, unit=" dB")), Attribute("slow_attack")
            channels.append(
                IioChannel(name, False, shared | {"hardwaregain": gain, "gain_control_mode": mode})
            )
            channels.append(
                IioChannel(name, True, {"hardwaregain": Attribute(-10, _within(-89.75, 0, 0.25))})
            )
        rates = Attribute(
            "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000"
        )
        attrs = _named("filter_fir_config", tx_path_rates=rates)
        return IioDevice("ad9361-phy", channels, attrs=attrs, debug=_named(_MODES))


def adi_above(board: PhaserBoard) -> Any:
    """A private copy of the real pyadi-iio, whose libiio is this board. No other copy is touched."""

    def taken_out() -> dict[str, ModuleType]:
        names = [name for name in list(sys.modules) if name.partition(".")[0] in ("adi", "iio")]
        return {name: sys.modules.pop(name) for name in names}

    with _importing:
        others = taken_out()
        try:
            sys.modules["iio"] = board.bindings()
            adi = importlib.import_module("adi")
            vars(sys.modules["adi.cn0566"])["sleep"] = lambda seconds: None
            return adi
        finally:
            taken_out()
            sys.modules.update(others)
