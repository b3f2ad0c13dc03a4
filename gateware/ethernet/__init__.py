"""A core behind gigabit Ethernet: RGMII, ARP, ping, and the UDP link of docs/reference/udp.md."""
