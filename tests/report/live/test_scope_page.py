import re
import subprocess
import sys

from playwright.sync_api import expect

from tests.radio.rig import needs_soapy


@needs_soapy
def test_the_page_follows_the_sweeps_and_says_when_they_stop(browse):
    command = [sys.executable, "-m", "hil", "scope", "--profile", "usrp-digital", "--virtual", "--port", "0"]
    command += ["--set", "virtual.faults.clipping=1", "--seconds", "200"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as child:
        try:
            page = browse(re.search(r"http://127\.0\.0\.1:\d+/", child.stderr.readline())[0], width=420)
            expect(page.locator("#notices")).to_contain_text(
                "Lower ue.gain_db from 20 to 10", timeout=100_000
            )
            expect(page.locator("dl").first).to_contain_text(re.compile(r"Headroom0\.0 dB.*1\.00 ppm"))
            expect(page.locator("dl").last).to_contain_text("Cost in SNR")
            expect(page.locator("canvas")).to_have_count(3)
            status = page.locator("#status")
            expect(status).not_to_have_text(status.inner_text(), timeout=100_000)
            assert page.evaluate("document.documentElement.scrollWidth") <= 420
        finally:
            child.terminate()
        expect(page.locator("#connection")).to_contain_text("The scope has stopped", timeout=100_000)
