# Twins of the prediction step of `track`'s particle filter. These follow indices from table to table, so they
# are written in Cython, which checks each index. Shapes are those of the numpy code, for N particles.


def drift(
    ndarray[double, ndim=2] errors not None, ndarray[double, ndim=2] draws not None,
    ndarray[double, ndim=2] slope not None, double distance_m, double kept, double walk_m, double spread_m,
    double jumping, double jump_m,
):
    """offset += rate distance + step n, and rate = kept rate + n' slope, for standard normal pairs n, n'."""
    cdef long count = errors.shape[1], particle, axis
    cdef double pace, step, steady, turn
    require(has_shape(errors, 5, count) and has_shape(draws, count, 5) and has_shape(slope, 2, 2))
    cdef ndarray[double, ndim=2] moved = empty(FLOAT64, 5, count)
    for particle in range(count):
        pace = moved[4, particle] = errors[4, particle]
        step = jump_m if draws[particle, 4] < jumping else pace * walk_m
        for axis in range(2):
            steady = errors[axis, particle] + errors[2 + axis, particle] * distance_m + draws[particle, axis] * step
            turn = draws[particle, 2] * slope[0, axis] + draws[particle, 3] * slope[1, axis]
            moved[axis, particle] = draws[particle, axis] * spread_m if pace < 0 else steady
            moved[2 + axis, particle] = errors[2 + axis, particle] * kept + turn
    return moved


def cells(
    ndarray[double, ndim=2] offsets_m not None, double x_m, double y_m, ndarray[double, ndim=2] metric not None,
    ndarray[double] corner not None, double cell, long rows, long columns,
):
    """The raster cell of ((position - offset) @ metric - corner) / cell, clamped to the raster."""
    cdef long count = offsets_m.shape[1], particle
    cdef double x, y, row, column
    require(has_shape(offsets_m, 2, count) and has_shape(metric, 2, 2) and has_shape(corner, 2))
    cdef ndarray[int64_t] found = empty(INT64, count)
    for particle in range(count):
        x, y = x_m - offsets_m[0, particle], y_m - offsets_m[1, particle]
        row = (x * metric[0, 0] + y * metric[1, 0] - corner[0]) / cell
        column = (x * metric[0, 1] + y * metric[1, 1] - corner[1]) / cell
        require(row == row and column == column)
        found[particle] = <long>min(max(row, 0), rows - 1) * columns + <long>min(max(column, 0), columns - 1)
    return found


def follow(
    ndarray[int64_t, ndim=2] successors not None, ndarray[int64_t] members not None,
    ndarray[int64_t, ndim=2] moves not None, ndarray[int64_t] labels not None, ndarray[int64_t] starts not None,
    ndarray[int64_t] sample_of not None, ndarray[double, ndim=2] uniforms not None, double advancing,
    double wandering, ndarray before not None,
):
    """With chance `wandering` a profile moves to a similar beam; up to `advancing`, to a sample's successor."""
    cdef ndarray[int64_t, ndim=2] states = before.copy()
    cdef long count = states.shape[1], particle, column, beam, profile, sample
    cdef double pick, way
    require(has_shape(states, 3, count) and has_shape(uniforms, count, 3))
    for particle in range(count):
        pick, way = uniforms[particle, 1], uniforms[particle, 2]
        if not way < advancing:
            continue
        if states[1, particle] < 0 or way < wandering:
            pick *= moves.shape[1]
            column = <long>pick
            beam = moves[labels[states[0, particle]], column]
            profile = starts[beam] + <long>((pick - column) * (starts[beam + 1] - starts[beam]))
            sample = sample_of[profile]
        else:
            sample = successors[states[1, particle], <long>(pick * successors.shape[1])]
            profile = members[sample]
        states[0, particle], states[1, particle] = profile, sample
    return states


def relocate(
    ndarray[int64_t] nearest not None, ndarray[double] blocked_share not None,
    ndarray[int64_t, ndim=3] around not None, ndarray[int64_t] members not None, bint followed,
    ndarray[int64_t] cells not None, ndarray[double, ndim=2] uniforms not None, double turnover,
    double relocating, ndarray before not None,
):
    """A blockage ends with chance `turnover` and begins with chance turnover s / (1 - s), at most s, so that a
    share s stays blocked. All but the particles that stay blocked then draw a sample near their place."""
    cdef ndarray[int64_t, ndim=2] states = before.copy()
    cdef long count = states.shape[1], particle, place, found, blocked
    cdef double share, move
    require(has_shape(states, 3, count) and has_shape(uniforms, count, 3) and has_shape(cells, count))
    for particle in range(count):
        place, move = nearest[cells[particle]], uniforms[particle, 0]
        share = blocked_share[place]
        blocked = move >= turnover if states[2, particle] == 1 else move < min(turnover / (1 - share), 1) * share
        if not (blocked and states[2, particle] == 1) or move >= 1 - relocating:
            found = around[place, blocked, <long>(uniforms[particle, 1] * around.shape[2])]
            states[0, particle], states[1, particle] = members[found], found if followed else -1
        states[2, particle] = blocked
    return states
