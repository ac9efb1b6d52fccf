"""The check byte of Sensirion's sensors, and of the connectors made for them."""


def crc8(data: bytes, initial: int) -> int:
    """The CRC-8 of `data`, with the polynomial 0x31, unreflected."""
    crc = initial
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1) ^ 0x131 if crc & 0x80 else crc << 1
    return crc
