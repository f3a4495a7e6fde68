version: 1
notes: |
  Four transmit channels of one USRP feed four elements, with the beam's weights in the samples.
  Written for an N310 behind 28 GHz converters on one oscillator. It has not met a real radio yet.

array:
  elements: 4             # one for each channel
  oversampling: 4         # 16 beams

# The street's own prior is for 64 elements. This one comes from
#   hil train street --set array.elements=4 --set array.oversampling=4 --network paper --out usrp-digital.model
model: usrp-digital.model

waveform:
  sync: preamble
  scramble: true          # rejects spurs, bursts and other benches; give each its own scramble_id
  rate_hz: 1.0e+6
  carrier_hz: 28.0e+9
  max_offset_ppm: 2
  pilot_backoff_db: 20

frontend:
  device: driver=uhd,serial=FRONTEND_SERIAL   # `hil doctor` lists yours; addr=... works too
  channels: [0, 1, 2, 3]  # in the order of the elements
  frequency_hz: 3.0e+9    # the converters' intermediate frequency
  antenna: TX/RX
  gain_db: 20
  max_gain_db: 30         # take it from the converters' largest input and your licence

ue:
  device: driver=uhd,serial=UE_SERIAL
  frequency_hz: 3.0e+9
  antenna: RX2
  gain_db: 20

steering:
  method: digital
  # The channels' phases change whenever the radio is opened, so each run measures them: a coupler on
  # every output feeds a combiner, through equal cables, and that feeds this receive channel.
  loopback_channel: 0
  loopback_gain_db: 10
  # What lies beyond the couplers does not change. These are examples: put in what you measure.
  element_gain_db: [0, -0.5, 0.3, -0.8]
  element_phase_deg: [0, 65, -110, 150]

positions:
  source: fixed           # or waypoints, or gpsd
  position: [0, 0]

# Only --virtual reads this: the errors that the elements really have. With a loopback, the virtual
# channels also start with random phases.
virtual:
  offset_ppm: 1.0
  wiring:
    method: digital
    loopback_channel: 0
    element_gain_db: [0, -0.5, 0.3, -0.8]
    element_phase_deg: [0, 65, -110, 150]
