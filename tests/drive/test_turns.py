"""Threads take whole turns at Python, and give them up for compiled work."""

import threading

import pytest

from jaxseg._drive.turns import out_of_turn, turn


def another_thread_gets_a_turn():
    def take():
        with turn():
            pass

    thread = threading.Thread(target=take, daemon=True)
    thread.start()
    thread.join(60)
    return not thread.is_alive()


def test_a_turn_is_given_up_for_compiled_work_however_deep_it_is():
    with turn(), turn(), out_of_turn():
        assert another_thread_gets_a_turn()
    assert another_thread_gets_a_turn()


def test_an_interruption_ends_the_turn():
    with pytest.raises(KeyboardInterrupt), turn(), out_of_turn():
        raise KeyboardInterrupt
    assert another_thread_gets_a_turn()
