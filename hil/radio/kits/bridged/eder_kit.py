"""A Sivers kit through the vendor's `eder` driver, old (Python 2 only) or new."""

import importlib
import os
import sys
import tempfile

_BEAM_BITS = 0x3F


class EderKit:
    """Errors of type `LookupError` hold what is wrong, and then what to do."""

    def __init__(self):
        self._chip, self._side = None, "tx"

    def load(self):
        sys.path.insert(0, os.getcwd())
        self._driver = importlib.import_module("eder")
        return "eder, under Python " + sys.version.split()[0]

    def open(self, settings, transmits, carrier_hz):
        arguments = {str(key): _plain(value) for key, value in settings["arguments"].items()}
        chip = self._driver.Eder(init=True, backgr=False, unit_name=str(settings["serial"]), **arguments)
        # A failed open only prints, and leaves the object half built.
        if not hasattr(chip, "tx"):
            raise LookupError(
                "The driver could not open the kit " + settings["serial"] + ".",
                "Check the serial, the USB cable and its permissions, and unload the kernel module ftdi_sio.",
            )
        if not chip.check():
            raise LookupError("The kit's chip does not answer.", "Check its power and its radio module.")
        self._chip, self._side = chip, "tx" if transmits else "rx"
        getattr(chip, "run_" + self._side)(carrier_hz)
        if settings["calibrate_dc"]:
            self._calibrate_dc()
        for name, value in settings["registers"].items():
            self._write(str(name), value)
        self.rest()

    def wake(self):
        if self._side == "tx":
            self._chip.tx_enable()

    def rest(self):
        if self._side == "tx":
            self._chip.tx_disable()

    def select(self, entry):
        # Only the side in use: `set_beam` puts the chip in its own direction for a moment.
        side = getattr(self._chip, self._side)
        side.set_beam(entry)
        held = side.bf.awv.get() & _BEAM_BITS
        if held != entry:
            raise LookupError(
                "The kit was told beam " + str(entry) + ", and reads back " + str(held) + ".",
                "Check its USB cable and its power.",
            )

    def close(self):
        if self._chip is not None:
            getattr(self._chip, self._side + "_disable")()
            self._chip = None

    def _calibrate_dc(self):
        """The driver raises nothing on failure: for TX it returns False, and for RX it only logs."""
        result, printed = _with_output(getattr(self._chip, self._side).dco.run)
        if result is False or b"calibration failed" in printed.lower():
            raise LookupError(
                "The kit's calibration of its DC offset failed.",
                "Take any signal off its inputs, check its supply, and try again. To go on with the offset "
                "and its carrier leakage, set `calibrate_dc` to false.",
            )

    def _write(self, name, value):
        try:
            self._chip.regs.wr(name, value)
            held = self._chip.regs.rd(name)
        except KeyError:
            held = None
        if held != value:
            raise LookupError(
                "The register " + name + " does not take the value " + hex(value) + ".",
                "Check `registers`: tx_bf_gain and tx_rf_gain of the old driver are now tx_bfrf_gain.",
            )


def _with_output(function):
    """Its result, and what it wrote to standard output and error, by whichever logger."""
    saved = [os.dup(1), os.dup(2)]
    with tempfile.TemporaryFile() as log:
        try:
            _point_output_at([log.fileno()] * 2)
            result = function()
        finally:
            _point_output_at(saved)
            for descriptor in saved:
                os.close(descriptor)
        log.seek(0)
        return result, log.read()


def _point_output_at(descriptors):
    sys.stdout.flush()
    sys.stderr.flush()
    os.dup2(descriptors[0], 1)
    os.dup2(descriptors[1], 2)


def _plain(value):
    """JSON gives Python 2 unicode, which native modules refuse."""
    return value if isinstance(value, (bool, int, float)) else str(value)
