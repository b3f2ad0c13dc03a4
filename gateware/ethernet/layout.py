"""Where the fields of a frame lie, in bytes from its start, and what the stack's parts exchange."""

from amaranth.lib import data

from fanbeam.core import udp_protocol as protocol

DESTINATION, SOURCE, ETHER_TYPE = 0, 6, 12
ARP_SENDER_MAC, ARP_SENDER_IP, ARP_TARGET_IP = 22, 28, 38
IP_HEADER, IP_LENGTH, IP_FRAGMENT, IP_PROTOCOL = 14, 16, 20, 23
IP_SOURCE, IP_DESTINATION = 26, 30
TRANSPORT = 34
ICMP_CHECKSUM, ICMP_IDENTIFIER = 36, 38
UDP_DESTINATION, UDP_LENGTH, UDP_CHECKSUM = 36, 38, 40
PAYLOAD = 42
REQUEST_KIND, REQUEST_SESSION, REQUEST_NUMBER = PAYLOAD + 3, PAYLOAD + 4, PAYLOAD + 8
REQUEST_WORDS = PAYLOAD + protocol.DATA_HEADER.size
REPLY_PIXELS = PAYLOAD + protocol.REPLY_HEADER.size

SHORTEST_FRAME, LONGEST_FRAME = 64, 1518
CHECK_BYTES, PREAMBLE_BYTES, GAP_BYTES = 4, 8, 12
PREAMBLE, START_OF_FRAME = 0x55, 0xD5
IP_HEADER_BYTES = TRANSPORT - IP_HEADER
ICMP, UDP = 1, 17
ECHO_REQUEST = 8
IPV4 = bytes.fromhex("0800 45")
"""The frame's type, then version 4 with no options."""
ARP = bytes.fromhex("0806 0001 0800 06 04 00")
"""The frame's type, then Ethernet and IPv4 addresses, up to the operation's low byte."""
ARP_REQUEST, ARP_REPLY = b"\x01", b"\x02"

LENGTH_BITS = 11
PEER = data.StructLayout({"mac": 48, "ip": 32, "port": 16, "session": 32})
"""Whom to answer, each field with its first byte on the wire lowest. For a ping, `port` holds its
checksum, and `session` its identifier and sequence number."""
STATUS = data.StructLayout({"accepted": 32, "position": 32, "ticket": 16, "room": 16})
