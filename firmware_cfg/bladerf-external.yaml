version: 1
notes: |
  Two bladeRFs, with the array steered by a class of your own between timed bursts.
  Written for the 2.0 micro behind 28 GHz converters. It has not met a real radio yet.

# The array's size comes from the pipeline or its model. State it here once it is fixed:
# array: {elements: 16, oversampling: 4}

waveform:
  sync: bursts            # a bladeRF has no timed GPIO: set the beam, let it settle, send
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9
  max_offset_ppm: 2       # `hil doctor` measures it; 0 if radios and converters share a reference
  pilot_backoff_db: 20

frontend:
  device: driver=bladerf,serial=FRONTEND_SERIAL   # `hil doctor` lists yours
  frequency_hz: 2.4e+9    # the converter's intermediate frequency
  gain_db: 30             # the scale runs from -23 to 66
  max_gain_db: 40         # take it from the converter's largest input and your licence
  # clock_source: ref_in  # the driver's word for an external reference

ue:
  device: driver=bladerf,serial=UE_SERIAL
  frequency_hz: 2.4e+9
  gain_db: 30

steering:
  method: external
  # A worked example, which sends a line of text for each beam. Copy it and call your vendor's library.
  array_class: hil.radio.steering.text_commands:TextCommands
  options:
    host: 127.0.0.1
    port: 5025
    command: "BEAM {entry}"
    reply: OK
  settle_s: 0.001

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this. A stand-in takes the place of your class, so no real array moves.
virtual:
  # frontend_model: bladerf-1   # unset, it is a 2.0
  offset_ppm: 0.5
