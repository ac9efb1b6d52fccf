"""The models for SpO2, alone and with heart rhythm."""
