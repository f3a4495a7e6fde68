"""The part of Sionna RT 2.2 that hil reads, in numpy: its shapes, orders, signs and padding.

The world is free space over a mirror at z = 0, with a wall at x = 100 that nothing passes. `make sionna` runs
the same tests against the library itself.
"""

from types import SimpleNamespace

import numpy as np

LIGHT_M_PER_S = 299_792_458.0


class PlanarArray:
    def __init__(self, *, num_rows, num_cols, vertical_spacing=0.5, pattern, polarization):
        self.array_size = num_rows * num_cols
        self.num_ant = self.array_size * len(polarization)
        column, row = np.divmod(np.arange(self.array_size), num_rows)
        y, z = 0.5 * (column - (num_cols - 1) / 2), vertical_spacing * ((num_rows - 1) / 2 - row)
        self.normalized_positions = np.array([0 * y, y, z])


class Transmitter:
    def __init__(self, name, position, orientation=(0, 0, 0), velocity=(0, 0, 0)):
        self.name, self.position, self.orientation, self.velocity = name, position, orientation, velocity


class Receiver(Transmitter):
    pass


class Scene:
    def __init__(self):
        self.transmitters, self.receivers = {}, {}

    def add(self, device):
        (self.receivers if isinstance(device, Receiver) else self.transmitters)[device.name] = device

    def remove(self, name):
        del self.receivers[name]


def load_scene(name):
    return Scene()


scene = SimpleNamespace(simple_street_canyon=None)


def _phases(array, device, direction):
    (ca, cb, cc), (sa, sb, sc) = np.cos(device.orientation), np.sin(device.orientation)
    about_z = np.array([[ca, -sa, 0], [sa, ca, 0], [0, 0, 1]])
    about_y = np.array([[cb, 0, sb], [0, 1, 0], [-sb, 0, cb]])
    about_x = np.array([[1, 0, 0], [0, cc, -sc], [0, sc, cc]])
    wave = np.exp(2j * np.pi * direction @ about_z @ about_y @ about_x @ array.normalized_positions)
    return np.concatenate([wave, 0.5j * direction[2] * wave])[: array.num_ant]


class Paths:
    def __init__(self, scene, synthetic_array):
        senders, receivers = scene.transmitters.values(), scene.receivers.values()
        self.synthetic_array, self._frequency = synthetic_array, scene.frequency
        self.tx_array, self.rx_array = scene.tx_array, scene.rx_array
        self.sources, self.targets = (np.array([d.position for d in end]).T for end in (senders, receivers))
        shape = (len(receivers), len(senders), 2 * any(each.position[0] < 100 for each in receivers))
        a = np.zeros((shape[0], self.rx_array.num_ant, shape[1], self.tx_array.num_ant, shape[2]), complex)
        self.tau, self.valid = np.full(shape, -1.0), np.zeros(shape, bool)
        self.doppler, self.theta_t, self.phi_t, self.theta_r, self.phi_r = np.zeros((5, *shape))
        for r, t, path in np.ndindex(shape):
            sender, receiver, mirror = [*senders][t], [*receivers][r], np.array([1, 1, 2 * path - 1])
            if receiver.position[0] >= 100:
                continue
            length = np.linalg.norm(ray := mirror * receiver.position - sender.position)
            out, back = ray / length, -mirror * ray / length
            waves = np.outer(_phases(self.rx_array, receiver, back), _phases(self.tx_array, sender, out))
            a[r, :, t, :, path] = (1 if path else -0.4 + 0.3j) / length * waves
            at = r, t, path
            self.tau[at], self.valid[at] = length / LIGHT_M_PER_S, True
            speed = out @ sender.velocity + back @ receiver.velocity
            self.doppler[at] = speed * scene.frequency / LIGHT_M_PER_S
            self.theta_t[at], self.phi_t[at] = np.arccos(out[2]), np.arctan2(out[1], out[0])
            self.theta_r[at], self.phi_r[at] = np.arccos(back[2]), np.arctan2(back[1], back[0])
        self.a = a.real, a.imag

    def cfr(self, frequencies, sampling_frequency=1.0, num_time_steps=1, out_type="numpy"):
        """(receivers, their antennas, transmitters, their antennas, times, frequencies)"""
        tau = self.tau - self.tau.min(axis=2, keepdims=True)
        over_band = np.exp(-2j * np.pi * tau[..., None] * (self._frequency + np.array(frequencies)))
        times_s = np.arange(num_time_steps) / sampling_frequency
        over_time = np.exp(2j * np.pi * self.doppler[..., None] * times_s)
        return np.einsum("rutnl,rtls,rtlf->rutnsf", self.a[0] + 1j * self.a[1], over_time, over_band)


def PathSolver():
    return lambda scene, synthetic_array=True, **_: Paths(scene, synthetic_array)
