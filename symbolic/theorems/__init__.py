"""Theorems on parameters: Lyapunov's direct method, Routh-Hurwitz, the KYP lemma and checked derivations."""
