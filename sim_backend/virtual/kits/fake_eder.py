"""Stands in for Sivers' `eder` driver, as public copies of it behave. It runs on Python 2.7 too.

It is copied into a folder of its own, where it reads `kit.json` and keeps the kit's state in `state.json`.
"""

import json

_LAST_BEAM, _BORESIGHT, _APPLY = 63, 32, 0x80
_GAINS = (
    "tx_bb_ctrl tx_bb_gain tx_bb_iq_gain tx_bb_phase tx_bf_gain tx_rf_gain tx_bfrf_gain rx_bf_rf_gain "
    "rx_gain_ctrl_bfrf rx_gain_ctrl_bb1 rx_gain_ctrl_bb2 rx_gain_ctrl_bb3"
)


class Registers:
    def __init__(self):
        self._values = dict.fromkeys(_GAINS.split(), 0)

    def rd(self, name):
        return self._values[name]

    def wr(self, name, value):
        self.rd(name)
        self._values[name] = value & 0xFF


class Direction:
    """`tx` or `rx`. It is its own `bf`, `bf.awv` and `dco`."""

    def __init__(self, chip):
        self._chip, self.pointer = chip, 0
        self.bf = self.awv = self.dco = self

    def set_beam(self, beam):
        if beam > _LAST_BEAM:
            print("  Beam index out of range")
        else:
            self.pointer = _APPLY | beam
        self._chip.publish()

    def get(self):
        return self.pointer

    def run(self):
        """The transmitter's calibration returns whether it succeeded. The receiver's only logs a failure."""
        fails = self._chip.facts.get("dc_calibration_fails", False)
        if self is self._chip.tx:
            return not fails
        print("  RX DCO calibration failed!" if fails else "  DC offset calibrated")
        return None


class Eder:
    def __init__(self, init=False, backgr=False, log_instance=None, unit_name="Motherboard 1", **board):
        unknown = set(board) - {
            "board_type",
            "eder_version",
            "evkplatform_type",
            "rfm_type",
            "ref_freq",
            "esd_recovery",
        }
        if unknown:
            raise TypeError("unexpected keyword argument " + min(unknown))
        with open("kit.json") as file:
            self.facts = json.load(file)
        if unit_name != self.facts["serial"]:
            print("  Device initialization failed!")
            return
        self.regs, self.tx, self.rx = Registers(), Direction(self), Direction(self)
        self._enter(None)

    def check(self):
        print("  Chip present")
        return True

    def run_tx(self, freq=60.48e9):
        self.regs, self.tx.pointer = Registers(), _APPLY | _BORESIGHT
        self._enter("TX")

    def run_rx(self, freq=60.48e9):
        self.regs = Registers()
        self._enter("RX")

    def tx_enable(self):
        self._enter("TX")

    def tx_disable(self):
        self._enter(None)

    def rx_disable(self):
        self._enter(None)

    def _enter(self, mode):
        self.mode = mode
        self.publish()

    def publish(self):
        side = self.tx if self.mode == "TX" else self.rx
        with open("state.json", "w") as file:
            json.dump({"mode": self.mode, "setting": side.pointer & _LAST_BEAM}, file)
