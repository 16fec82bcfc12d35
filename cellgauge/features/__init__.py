"""Signals to features: impedance tracking, coherence and Taylor-Fourier phasors."""
