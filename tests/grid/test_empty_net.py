import pandapower as pp
import pandas as pd

from cosim.grid.empty_net import empty_net


def test_the_empty_net_is_pandapowers_own():
    ours, theirs = empty_net("district"), pp.create_empty_network(name="district")
    assert list(ours) == list(theirs)
    for key, value in theirs.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(ours[key], value, check_index_type=True)
        else:
            assert ours[key] == value
