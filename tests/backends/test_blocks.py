"""The size of a CPU's blocks."""

from mecjax.backends import blocks


def test_each_core_gets_as_much_of_a_block(monkeypatch):
    entries = {}
    for cores in (1, 2, 16):
        monkeypatch.setattr(blocks, "cores", lambda cores=cores: cores)
        entries[cores] = blocks.block_entries()
    assert entries[16] == 8 * entries[2] == 8 * entries[1]
