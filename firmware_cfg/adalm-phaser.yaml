version: 1
notes: |
  An ADALM-Phaser as the UE's receiving array at 10.25 GHz, and one antenna at the base station.
  Tested through pyadi-iio with libiio faked. It has not met a real board yet.

array: {elements: 1}      # one antenna, which needs no `steering`
ue_array:
  elements: 8
  spacing: 0.479          # 14 mm at this carrier
  oversampling: 2         # 16 beams

# A prior of the street for these beams. After changing them, train another:
#   hil train street --set array.elements=1 --set ue_array.elements=8 --set ue_array.spacing=0.479 \
#     --set ue_array.oversampling=2 --set "prior.features=[position, heading_deg]" --out my.model
model: adalm-phaser.model

waveform:
  sync: bursts            # the Phaser turns between bursts
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 10.25e+9    # the board's oscillator is set to this plus ue.frequency_hz
  max_offset_ppm: 10      # 102 kHz, as a Pluto's crystal is coarse; for more, raise rate_hz
  pilot_backoff_db: 20

frontend:                 # any radio, behind an upconverter to the carrier
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
  frequency_hz: 2.2e+9    # the converter's intermediate frequency
  antenna: TX/RX
  gain_db: 10
  max_gain_db: 15         # take it from the converter's largest input and your licence

ue:                       # the Phaser's own Pluto, through pyadi-iio and not SoapySDR
  device: driver=phaser,uri=ip:phaser.local:50901   # ip:192.168.2.1 if it is plugged into this host
  frequency_hz: 2.2e+9
  gain_db: 30

ue_steering:
  method: phaser
  settle_s: 0.001
  phaser:
    uri: ip:phaser.local  # ip:localhost on the Raspberry Pi itself
  # calibration: calibration.csv   # from `hil calibrate`, which a Phaser needs before its beams are any good

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 12]
  columns: {heading_deg: 180}   # where the Phaser faces, from +y towards +x

# Only --virtual reads this. libiio is faked, so no real board is reached.
virtual:
  offset_ppm: 3.0
