"""The check bytes of devices' frames."""


def crc8(data: bytes, initial: int, polynomial: int = 0x31) -> int:
    """The unreflected CRC-8 of `data`. The polynomial is Sensirion's unless given."""
    crc = initial
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ (0x100 | polynomial) if crc & 0x80 else crc << 1
    return crc


def crc8_maxim(data: bytes) -> int:
    """The CRC-8/MAXIM of `data`: reflected, and starting from 0."""
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0x8C if crc & 1 else crc >> 1
    return crc
