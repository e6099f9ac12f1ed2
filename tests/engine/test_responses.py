import numpy as np
import pytest

import gw_plugin as gw
from gw_plugin.engine.data.responses import BinaryCoding


def learn(*values, event=None):
    return BinaryCoding.learn(values, "y", len(values), event)


PAIRS = """ja/nein да/нет evet/hayır EVET/HAYIR Sí/No sim/não oui/non tak/nie ano/ne igen/nem ναι/όχι 是/否
はい/いいえ نعم/لا WAHR/FALSCH VRAI/FAUX yes/no Y/N J/N T/F 1/0 1.0/0.0 1/-1 case/control present/absent"""


@pytest.mark.parametrize("pair", PAIRS.split())
def test_yes_is_the_event_without_a_warning(pair):
    yes, no = pair.split("/")
    for coding in (learn(yes, no), learn(no, yes)):
        assert (coding.event, coding.other, coding.warnings) == (yes, no, ())


@pytest.mark.parametrize(
    ("values", "event"),
    [(("sick", "well"), "well"), ((1, 2), "2"), (("crash", "none"), "crash"), (("a", "A"), "a")],
)
def test_a_guess_is_declared_unless_the_event_is_named(values, event):
    coding = learn(*values)
    assert coding.event == event and f"guessed to be '{event}'" in coding.warnings[0]
    assert coding.encode(values, 2).sum() == 1
    assert learn(*values, event=values[0]).warnings == ()


def test_spellings_of_one_word_are_one_value():
    values = ["yes", "Yes", "no", "yes", "NO", " no"]
    assert learn(*values).encode(values, 6).tolist() == [1, 1, 0, 1, 0, 0]
    assert learn(*values, event="No").encode(values, 6).tolist() == [0, 0, 1, 0, 1, 1]
    assert np.isnan(learn(*values).encode(["maybe"], 1)).all()
    with pytest.raises(gw.InputError, match="exactly two values, but has 3"):
        learn(*values, "maybe")
