version: 1
notes: |
  Two USRPs and a TMYTEK BBox One at 28 GHz, steered over Ethernet through TLKCore.
  Written from the vendor's public examples. It has not met a real kit yet.

array:
  codebook: tmytek-bbox.csv   # 19 beams from -45 to 45 degrees, as far as the kit steers
  rows: 4                     # a BBox Lite has one row of 4
  spacing: 0.467              # 5 mm at 28 GHz

# A prior of the street for these beams. After changing them, train another:
#   hil train street --set array.codebook=tmytek-bbox.csv --set array.rows=4 --set array.spacing=0.467 --out my.model
model: tmytek-bbox.model

waveform:
  sync: bursts            # set the beam, let it settle, send
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9     # one for which the kit has a calibration file
  max_offset_ppm: 2
  pilot_backoff_db: 20

frontend:
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
  frequency_hz: 3.0e+9    # the converter's intermediate frequency. Set the converter up with the vendor's software
  antenna: TX/RX
  gain_db: 10
  max_gain_db: 15         # take it from the converter's largest input and your licence

ue:
  device: driver=uhd,serial=UE_SERIAL
  frequency_hz: 3.0e+9
  antenna: RX2
  gain_db: 20

steering:
  method: bbox
  settle_s: 0.001
  bbox:
    serial: BBOX_SERIAL   # such as D2230E013-28
    folder: tlkcore       # with the kit's calibration and AAKit files in files/
    antenna_kit: AAKIT_NAME   # `hil doctor` lists yours. Remove it to set each channel, as a calibration needs
    gain_db: 0            # `hil doctor` shows the kit's range
    # address: 192.168.100.111   # with device_type, this saves the search
    # device_type: 9
  # calibration: calibration.csv

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this. A stand-in takes the place of TLKCore, so no real kit is reached.
virtual:
  offset_ppm: 1.0
