version: 1
notes: |
  Two USRPs and a Sivers EVK06002 at 60 GHz, set up and steered over USB through the vendor's driver.
  Written from public copies of that driver. It has not met a real kit yet.

array:
  codebook: sivers-evk06002.csv   # entries 1 to 63 of the kit's table, from -45 to 45 degrees; 0 is omnidirectional
  # patterns: patterns.csv        # in its place, once `hil calibrate --patterns` has recorded yours

# A prior of the street for these beams. After changing them, train another:
#   hil train street --set array.codebook=sivers-evk06002.csv --out my.model
model: sivers-evk06002.model

waveform:
  sync: bursts            # set the beam, let it settle, send
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 60.48e+9    # in steps of 270 MHz
  max_offset_ppm: 2       # 121 kHz; for more, raise rate_hz or share a reference
  pilot_backoff_db: 20

frontend:
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
  frequency_hz: 100.0e+6  # a low intermediate frequency, within the kit's baseband inputs
  antenna: TX/RX
  gain_db: 3
  max_gain_db: 5          # take it from the kit's largest input and your licence
  lead_s: 0.005           # spent before every burst

ue:
  device: driver=uhd,serial=UE_SERIAL
  frequency_hz: 100.0e+6
  antenna: RX2
  gain_db: 10

steering:
  method: sivers
  first_entry: 1
  sivers:
    serial: SN0000        # on the motherboard
    folder: eder          # the driver's folder, with eder.py
    # python: python2     # the old driver needs it
    # registers: {tx_bfrf_gain: 0x88}   # unset, the gains are those of the driver's set-up

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this. A stand-in takes the place of the driver, so no real kit is reached.
virtual:
  offset_ppm: -0.8
