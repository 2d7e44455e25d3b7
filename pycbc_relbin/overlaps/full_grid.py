"""The waveform of each node on the full grid, for what acts in the time domain."""

from pycbc_relbin.arrays import ComplexArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.overlaps.observation import Channel

_MOST_BYTES = 6e9


def check_size(nodes: int, channel: Channel, cure: str) -> None:
    if 16 * nodes * (channel.stop - channel.first) > _MOST_BYTES:
        raise InputError(
            f"{nodes} nodes on the full grid of {channel.name} need more than "
            f"{_MOST_BYTES / 1e9:.0f} GB. {cure}"
        )


def gram_of(waveforms: ComplexArray, channel: Channel) -> ComplexArray:
    whitened = waveforms * channel.weight[channel.first : channel.stop]
    return whitened.conj() @ whitened.T
