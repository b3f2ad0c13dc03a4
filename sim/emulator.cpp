// Drives a design's serial pins as a USB bridge would, on the bridge's own time.

#include <cstddef>
#include <cstdint>

#include "driver.h"

namespace {

constexpr int kBitsPerByte = 10;
constexpr int kResetClocks = 4;

class Board {
 public:
  explicit Board(double clocks_per_bit) : top_(&context_), clocks_per_bit_(clocks_per_bit) {
    top_.rx = 1;
    top_.rst = 1;
    for (int i = 0; i < kResetClocks; i++) tick();
    top_.rst = 0;
  }

  ~Board() { top_.final(); }

  size_t run(const uint8_t* input, size_t count, size_t slots, uint8_t* output) {
    size_t received = 0;
    for (size_t slot = 0; slot < slots; slot++) {
      const unsigned bits = slot < count ? 0x200u | input[slot] << 1 : 0x3FFu;
      for (int bit = 0; bit < kBitsPerByte; bit++) {
        top_.rx = bits >> bit & 1;
        for (owed_ += clocks_per_bit_; owed_ > 0; owed_ -= 1) {
          tick();
          if (listen()) output[received++] = byte_;
        }
      }
    }
    return received;
  }

  uint64_t clocks() const { return clocks_; }
  unsigned leds() const { return top_.leds; }

 private:
  void tick() {
    top_.clk = 0;
    top_.eval();
    top_.clk = 1;
    top_.eval();
    clocks_++;
  }

  // Samples `tx` in the middle of each bit. True when a well-framed byte has ended.
  bool listen() {
    if (bit_ < 0) {
      if (!top_.tx) bit_ = 0, until_sample_ = clocks_per_bit_ / 2 - 1;
      return false;
    }
    if ((until_sample_ -= 1) >= 0) return false;
    until_sample_ += clocks_per_bit_;
    if (++bit_ < kBitsPerByte) {
      byte_ = byte_ >> 1 | top_.tx << 7;
      return false;
    }
    bit_ = -1;
    return top_.tx;
  }

  NoisyContext context_;
  Vtop top_;
  const double clocks_per_bit_;
  double owed_ = 0, until_sample_ = 0;
  uint64_t clocks_ = 0;
  int bit_ = -1;
  uint8_t byte_ = 0;
};

}  // namespace

EXPORT void* board_open(double clocks_per_bit) { return new Board(clocks_per_bit); }

EXPORT void board_close(void* board) { delete static_cast<Board*>(board); }

// Runs for `slots` byte times, the first `count` of which carry `input`. Returns how many bytes it
// put in `output`, which must have room for 2 * slots + 2.
EXPORT size_t board_run(void* board, const uint8_t* input, size_t count, size_t slots,
                        uint8_t* output) {
  return static_cast<Board*>(board)->run(input, count, slots, output);
}

EXPORT uint64_t board_clocks(void* board) { return static_cast<Board*>(board)->clocks(); }

EXPORT unsigned board_leds(void* board) { return static_cast<Board*>(board)->leds(); }
