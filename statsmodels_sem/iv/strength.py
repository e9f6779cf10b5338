"""The public path of the instruments' strength, which every family shares."""

from ..estimation.strength import WeakInstrumentTest, first_stage_table, rank_test, weak_instrument_test

__all__ = ["WeakInstrumentTest", "first_stage_table", "rank_test", "weak_instrument_test"]
