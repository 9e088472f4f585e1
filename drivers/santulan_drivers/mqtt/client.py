"""paho's client, spared the two costs that halve its speed on a backlog. No other module touches its internals."""

from collections.abc import Callable

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion

from santulan_drivers.mqtt.options import Version

_READ_AHEAD_BYTES = 64 << 10
_QOS_BITS, _QOS_1, _RETAIN_BIT = 0b110, 0b010, 0b001
_NO_PROPERTIES = b"\0"

# Takes a topic, a payload, whether the message was retained, and its packet id.
Deliver = Callable[[str, bytes, bool, int], None]


class QuickClient(Client):
    """Acknowledges only when told to. While `unread` holds bytes, call `loop_read`: the socket will not show them."""

    def __init__(self, session: str, version: Version, deliver: Deliver) -> None:
        super().__init__(
            CallbackAPIVersion.VERSION2,
            session,
            clean_session=None if version == "5" else False,
            protocol=MQTTProtocolVersion.MQTTv5 if version == "5" else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        self.unread = bytearray()
        self._deliver, self._has_properties = deliver, version == "5"
        self.on_message = self._take

    def _sock_recv(self, bufsize: int) -> bytes:
        """paho asks the socket up to four times for each packet. Read ahead instead, from the start of one."""
        if not self.unread:
            if self._in_packet["command"]:
                return super()._sock_recv(bufsize)
            self.unread += super()._sock_recv(_READ_AHEAD_BYTES)
        data = bytes(self.unread[:bufsize])
        del self.unread[:bufsize]
        return data

    def _handle_publish(self) -> MQTTErrorCode:
        """paho builds its whole table of MQTT 5 properties for each message, even for the usual one that has none."""
        flags, packet = self._in_packet["command"], bytes(self._in_packet["packet"])
        topic_end = 2 + int.from_bytes(packet[:2])
        id_end = topic_end + 2
        if not (self._has_properties and flags & _QOS_BITS == _QOS_1 and packet[id_end : id_end + 1] == _NO_PROPERTIES):
            return super()._handle_publish()
        topic, packet_id = packet[2:topic_end].decode(errors="replace"), int.from_bytes(packet[topic_end:id_end])
        self._deliver(topic, packet[id_end + 1 :], bool(flags & _RETAIN_BIT), packet_id)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _take(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="replace")
        self._deliver(topic, bytes(message.payload), message.retain, message.mid)
