"""Measures a component again from other samples: as they were recorded, or without a fault's."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.criteria.rules import TESTS
from obewatch.engine.channel.buffer import BufferSize, ChannelBuffer
from obewatch.engine.channel.ring import MAX_SEGMENT_S
from obewatch.engine.channel.segment import Segment
from obewatch.engine.channel.state import NEVER, PSA, Records
from obewatch.engine.event.totals import ComponentResult
from obewatch.engine.evidence import Motion


def remeasured(
    component: ComponentResult, motion: Motion, config: Config, known: Records | None = None
) -> ComponentResult:
    """The component with the totals of this motion, less the steady vibration of `known` rows."""
    assert component.limits is not None
    samples_g, limits = motion.acceleration_g.astype(float), component.limits
    segments = Segment(samples_g, 1.0, motion.start_ns, NS / motion.rate_hz).select(
        np.isfinite(samples_g)
    )
    seconds = math.ceil(len(samples_g) / motion.rate_hz) + 3 * MAX_SEGMENT_S
    size = BufferSize(config, seconds, 2 * len(segments), tracks_baseline=False)
    buffer = ChannelBuffer(size, limits, motion.rate_hz, {"baseline": 0.0, "weight": 1.0})
    # With no level to pass, the glitch detector holds nothing back.
    buffer.arrays.settings["trigger_g"] = buffer.arrays.detector["allowed_gs"] = math.inf
    for segment in segments:
        buffer.append(segment)
    buffer.flush()
    cav_bound_gs = None if known is None else buffer.take_vibration(known)

    zeros = np.zeros(PSA + len(limits.frequency_hz))
    bits = buffer.fold(total := zeros.copy(), -NEVER, NEVER)
    failed = [test for bit, test in enumerate(TESTS) if bits >> bit & 1]
    times_ns = {test: buffer.first_failure(test, zeros, -NEVER, NEVER) for test in failed}
    return replace(
        component, total=total, failed=times_ns, motion=motion, cav_bound_gs=cav_bound_gs
    )


def without(
    component: ComponentResult, seconds: Collection[int], config: Config
) -> ComponentResult:
    """The component as if it had been at rest in these seconds."""
    if not seconds or (motion := component.motion) is None:
        return component
    samples_g = motion.acceleration_g.copy()
    samples_g[np.isin(motion.sample_seconds(), list(seconds))] *= 0  # gaps stay NaN
    rest = remeasured(component, replace(motion, acceleration_g=samples_g), config, component.rows)
    # Cutting samples out leaves edges, which must not fail a test that the whole did not.
    times_ns = {
        t: max(ns, component.failed[t]) for t, ns in rest.failed.items() if t in component.failed
    }
    return replace(rest, failed=times_ns)
