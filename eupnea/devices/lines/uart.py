"""Lines of numbers over Bluetooth, through the Nordic UART service."""

from eupnea.devices.gatt import NORDIC_UART, GattDecoder
from eupnea.devices.lines.decoder import LinesDecoder


class UartLinesDecoder(LinesDecoder, GattDecoder):
    """Decodes lines from notifications, which may begin and end anywhere in a line."""

    gatt = NORDIC_UART
    silence_advice = "Does the board print to the Nordic UART service?"

    def poll(self, now_s: float) -> bytes:
        """Send nothing. Unlike on a cable, an opening silence does not prove a first line whole."""
        return b""
