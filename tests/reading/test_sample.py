from mgarch_sim.reading.reader import read_panel
from mgarch_sim.reading.sample import sample_path, sample_returns


def test_sample_is_long_small_and_complete():
    returns = sample_returns()
    assert returns.shape == (3841, 10)
    assert returns.notna().all(axis=None)
    assert sample_path().stat().st_size < 500_000


def test_reader_agrees_with_the_sample_and_finds_nothing_to_warn_of(assert_same):
    reading = read_panel(sample_path())
    assert_same(reading.returns, sample_returns())
    assert not reading.warnings
