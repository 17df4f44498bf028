"""Regress columns on absorbed fixed effects.

`absorb.FixedEffects` eliminates the largest effect, and leaves the rest to `schur`. A large system
goes to `iteration`, which may use a `sparse_factor`. `uneven_weights` decides when `graded_effects`
must take over.
"""
