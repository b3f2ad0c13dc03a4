// The program behind stand_in.py, which says what it does. The protocol is in docs/reference/udp.md.
// It reads its part from the file that is named, prints its port, and ends when it is left idle.

#include <arpa/inet.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <fstream>
#include <map>
#include <string>
#include <vector>

namespace {

constexpr int BATCH = 64, DATAGRAM_BYTES = 1472, SLOT_BYTES = 1024, BLOCK_WORDS = 16;
constexpr int IDLE_SECONDS = 600;
enum Kind { DATA, POLL, WATCH, OPEN, TAKE_OVER, CLOSE };
enum Flag { REFUSED = 1, OWNED = 2, USED = 4, PACKED = 8 };
enum Command { PACKET, WRITE, READ };

#pragma pack(push, 1)
struct Request {
  char magic[3];
  uint8_t kind;
  uint32_t session, number;
  uint16_t words[(DATAGRAM_BYTES - 12) / 2];
};

struct Reply {
  char magic[3];
  uint8_t flags;
  uint32_t session, accepted, position;
  uint16_t ticket, room, pixel_bits;
};
#pragma pack(pop)

[[noreturn]] void fail(const char *reason) {
  std::fprintf(stderr, "the stand-in %s\n", reason);
  std::exit(1);
}

class Crc {
  uint32_t table[16][256];

 public:
  Crc() {
    for (uint32_t byte = 0; byte < 256; byte++) {
      uint32_t crc = byte;
      for (auto &row : table) {
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1) * 0xEDB88320;
        row[byte] = crc;
      }
    }
  }

  uint32_t operator()(const uint8_t *bytes, size_t count) const {
    uint32_t crc = ~0u;
    for (; count >= 16; count -= 16, bytes += 16) {
      uint32_t sum = 0;
      for (int at = 4; at < 16; at++) sum ^= table[15 - at][bytes[at]];
      for (int at = 0; at < 4; at++) sum ^= table[15 - at][(bytes[at] ^ crc >> 8 * at) & 255];
      crc = sum;
    }
    while (count--) crc = crc >> 8 ^ table[0][(crc ^ *bytes++) & 255];
    return ~crc;
  }
};

// The pixels of each reply to one tile or register.
using Answer = std::vector<std::string>;
// By a tile's count of packets, or by a register's address.
using Answers = std::vector<std::pair<uint32_t, Answer>>;

struct Part {
  uint32_t is_packed, room, pixel_bits;
  Answers tiles;
  std::map<uint32_t, Answer> registers;

  explicit Part(const char *path) : file(path, std::ios::binary) {
    is_packed = number(), room = number(), pixel_bits = number();
    tiles = answers();
    for (auto &each : answers()) registers.insert(each);
    if (!file || tiles.empty()) fail("cannot read its part");
  }

 private:
  std::ifstream file;

  uint32_t number() {
    uint32_t value = 0;
    file.read(reinterpret_cast<char *>(&value), sizeof value);
    return value;
  }

  Answers answers() {
    Answers all(number());
    for (auto &[key, answer] : all) {
      key = number();
      answer.resize(number());
      for (auto &pixels : answer) {
        pixels.resize(number());
        file.read(pixels.data(), pixels.size());
      }
    }
    return all;
  }
};

// Follows the commands, and queues the pixels that they bring.
class Core {
 public:
  std::deque<const std::string *> output;

  explicit Core(const Part &part) : part(&part) {}

  void take(const uint16_t *words, size_t count) {
    if (!part->is_packed) return obey(words, count);
    pending.insert(pending.end(), words, words + count);
    pending.erase(pending.begin(), pending.begin() + unpack(pending.data(), pending.size()));
  }

 private:
  const Part *part;
  std::vector<uint16_t> pending;
  size_t literals = 0, operands = 0, packets = 0, tile = 0;
  bool is_in_packet = false;
  int previous = 0;  // The last word, or -1 if it was passed over.

  // Returns how many of the words it has used.
  size_t unpack(const uint16_t *words, size_t count) {
    size_t at = 0;
    while (at < count) {
      unsigned header = words[at];
      if (size_t some = std::min(literals, count - at)) {
        obey(words + at, some);
        literals -= some, at += some, previous = words[at - 1];
      } else if (header & 1) {
        size_t size = 2 + (header >> 9 & 15) - (header >> 5 & 15);
        if (at + size > count) break;
        block(header, words + at + 1);
        at += size;
      } else {
        literals = (header >> 1) + 1, at++;
      }
    }
    return at;
  }

  void block(unsigned header, const uint16_t *planes) {
    int lowest = header >> 5 & 15, highest = header >> 9 & 15;
    size_t count = header >> 14 & 1 ? (header >> 1 & 15) + 1 : BLOCK_WORDS;
    if (is_in_packet && count <= operands) {
      previous = -1;
      return pass_over(count);
    }
    bool are_differences = header >> 13 & 1;
    if (are_differences && previous < 0) fail("needs each packet to begin with a literal");
    uint16_t words[BLOCK_WORDS] = {};
    for (size_t word = 0; word < count; word++) {
      for (int bit = lowest; bit < 16 && lowest <= highest; bit++)
        words[word] |= (planes[std::min(bit, highest) - lowest] >> word & 1) << bit;
      previous = words[word] += are_differences * previous;
    }
    obey(words, count);
  }

  void obey(const uint16_t *words, size_t count) {
    for (size_t at = 0; at < count;) {
      if (size_t some = std::min(operands, count - at)) {
        pass_over(some);
        at += some;
        continue;
      }
      unsigned command = words[at++];
      is_in_packet = (command & 3) == PACKET;
      operands = is_in_packet ? (command >> 2) + 1 : (command & 3) == WRITE ? 2 : 0;
      if ((command & 3) == READ) {
        auto found = part->registers.find(command & ~3);
        // The last is at no register's address, and is zero.
        queue((found == part->registers.end() ? std::prev(found) : found)->second);
      }
    }
  }

  void pass_over(size_t count) {
    operands -= count;
    if (!operands && is_in_packet && ++packets == part->tiles[tile].first) {
      queue(part->tiles[tile].second);
      packets = 0, tile = (tile + 1) % part->tiles.size();
    }
  }

  void queue(const Answer &answer) {
    for (auto &pixels : answer) output.push_back(&pixels);
  }
};

// Datagrams for one call to the system, each with its own address.
struct Batch {
  alignas(64) uint8_t bytes[BATCH][DATAGRAM_BYTES];
  sockaddr_in hosts[BATCH];
  iovec pieces[BATCH];
  mmsghdr messages[BATCH];

  Batch() {
    for (int at = 0; at < BATCH; at++) {
      pieces[at] = {bytes[at], DATAGRAM_BYTES};
      messages[at] = {{&hosts[at], sizeof hosts[at], &pieces[at], 1, nullptr, 0, 0}, 0};
    }
  }
};

class Station {
 public:
  Station(const Part &part, int link) : part(part), link(link), core(part) {}

  void serve() {
    int count;
    while ((count = recvmmsg(link, in.messages, BATCH, MSG_WAITFORONE, nullptr)) > 0) {
      for (int at = 0; at < count; at++) {
        auto &request = reinterpret_cast<const Request &>(in.bytes[at]);
        if (in.messages[at].msg_len >= 16) take(request, in.messages[at].msg_len, in.hosts[at]);
      }
      flush();
    }
  }

 private:
  const Part &part;
  const int link;
  const Crc crc;
  Core core;
  Batch in, out;
  int waiting = 0;
  sockaddr_in owner = {};
  uint32_t session = 0, accepted = 0, position = 0;
  uint16_t ticket = 0, grant = 0;

  void take(const Request &request, size_t size, const sockaddr_in &host) {
    if (request.kind == OPEN && request.session != session) {
      owner = host, session = request.session, accepted = position = 0;
      core = Core(part);
    }
    if (request.session != session) return;
    if (request.kind == CLOSE) return reply(REFUSED | USED, {});
    uint8_t flags = OWNED | USED | PACKED * part.is_packed;
    if (request.kind != DATA) {
      ticket = request.number, grant = request.number >> 16;
      reply(flags, {});
    } else if (request.number == accepted) {
      accepted++;
      core.take(request.words, (size - 16) / 2);
    }
    for (; !core.output.empty() && ((position >> 8) - grant) & 0x8000; core.output.pop_front()) {
      reply(flags, *core.output.front());
      position += part.is_packed ? SLOT_BYTES : core.output.front()->size();
    }
  }

  void reply(uint8_t flags, const std::string &pixels) {
    uint16_t room = part.room, pixel_bits = part.pixel_bits;
    Reply header = {{'f', 'b', 1}, flags, session, accepted, position, ticket, room, pixel_bits};
    uint8_t *bytes = out.bytes[waiting];
    size_t size = sizeof header + pixels.size();
    std::memcpy(bytes, &header, sizeof header);
    std::memcpy(bytes + sizeof header, pixels.data(), pixels.size());
    uint32_t check = crc(bytes, size);
    std::memcpy(bytes + size, &check, sizeof check);
    out.pieces[waiting].iov_len = size + sizeof check;
    out.hosts[waiting] = owner;
    if (++waiting == BATCH) flush();
  }

  // What the system will not send is lost, as on a wire.
  void flush() {
    if (waiting) sendmmsg(link, out.messages, waiting, 0);
    waiting = 0;
  }
};

}  // namespace

int main(int count, char **arguments) {
  if (count != 2) fail("needs the file with its part");
  Part part(arguments[1]);
  int link = socket(AF_INET, SOCK_DGRAM, 0), buffer_bytes = 4 << 20;
  timeval idle = {IDLE_SECONDS, 0};
  setsockopt(link, SOL_SOCKET, SO_RCVBUF, &buffer_bytes, sizeof buffer_bytes);
  setsockopt(link, SOL_SOCKET, SO_RCVTIMEO, &idle, sizeof idle);
  sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof address;
  auto any = reinterpret_cast<sockaddr *>(&address);
  if (bind(link, any, size) || getsockname(link, any, &size)) fail("gets no port on loopback");
  std::printf("udp://127.0.0.1:%d\n", ntohs(address.sin_port));
  std::fflush(stdout);
  Station(part, link).serve();
}
