// Drives a design's two clocks, and its RGMII pins as a gigabit PHY would.
// Time is counted in clocks of the PHY, which are bytes on the wire.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <vector>

#include "driver.h"

namespace {

constexpr int kResetClocks = 8;
constexpr int kGap = 12;

// With its preamble. `time` is when it may start, on the way in, or when it ended, on the way out.
struct Frame {
  uint64_t time;
  std::vector<uint8_t> bytes;
};

class Board {
 public:
  explicit Board(double clock_ratio) : top_(&context_), clocks_per_half_(clock_ratio / 2) {
    top_.clk = top_.rx_clk = top_.rx_ctl = top_.rx_data = 0;
    top_.rst = 1;
    top_.eval();
    while (clocks_ < kResetClocks) byte_time();
    top_.rst = 0;
  }

  ~Board() { top_.final(); }

  void put(uint64_t time, const uint8_t* bytes, size_t count) {
    arriving_.push_back({time, {bytes, bytes + count}});
  }

  size_t take(uint64_t* time, uint8_t* bytes, size_t room) {
    if (left_.empty()) return 0;
    const Frame frame = std::move(left_.front());
    left_.pop_front();
    const size_t count = std::min(room, frame.bytes.size());
    std::copy_n(frame.bytes.begin(), count, bytes);
    *time = frame.time;
    return count;
  }

  void byte_time() {
    const int byte = next_byte();
    top_.rx_ctl = byte >= 0;
    top_.rx_data = byte >= 0 ? byte & 15 : 0;
    half(1);
    const bool valid = top_.tx_ctl && top_.tx_clk;
    const int low = top_.tx_data;
    top_.rx_data = byte >= 0 ? byte >> 4 : 0;
    half(0);
    now_++;
    if (valid && top_.tx_ctl && !top_.tx_clk) {
      leaving_.push_back(low | top_.tx_data << 4);
    } else if (!leaving_.empty()) {
      left_.push_back({now_ - 1, std::move(leaving_)});
      leaving_.clear();
    }
  }

  // The PHY's clock stands still meanwhile, and so does the time.
  void core_clock() {
    top_.clk = 0;
    top_.eval();
    top_.clk = 1;
    top_.eval();
    clocks_++;
  }

  uint64_t now() const { return now_; }
  uint64_t clocks() const { return clocks_; }
  size_t waiting() const { return arriving_.size(); }
  unsigned leds() const { return top_.leds; }

 private:
  int next_byte() {
    if (gap_) return gap_--, -1;
    if (arriving_.empty() || arriving_.front().time > now_) return -1;
    const std::vector<uint8_t>& bytes = arriving_.front().bytes;
    const int byte = bytes[sent_];
    if (++sent_ == bytes.size()) arriving_.pop_front(), sent_ = 0, gap_ = kGap;
    return byte;
  }

  // An edge of the PHY's clock, and the core's clocks up to the next. Nothing happens at a falling
  // edge of the core's clock, so that shares an evaluation with the PHY's edge.
  void half(int level) {
    top_.rx_clk = level;
    top_.clk = 0;
    top_.eval();
    for (owed_ += clocks_per_half_; owed_ >= 1; owed_ -= 1) {
      if (top_.clk) top_.clk = 0, top_.eval();
      top_.clk = 1;
      top_.eval();
      clocks_++;
    }
  }

  NoisyContext context_;
  Vtop top_;
  const double clocks_per_half_;
  double owed_ = 0;
  uint64_t now_ = 0, clocks_ = 0;
  std::deque<Frame> arriving_, left_;
  std::vector<uint8_t> leaving_;
  size_t sent_ = 0;
  int gap_ = 0;
};

Board& board_at(void* handle) { return *static_cast<Board*>(handle); }

}  // namespace

// `clock_ratio` is the core's clock over the PHY's.
EXPORT void* board_open(double clock_ratio) { return new Board(clock_ratio); }

EXPORT void board_close(void* board) { delete &board_at(board); }

// Queues a frame, which follows those before it and starts no earlier than `time`.
EXPORT void board_put(void* board, uint64_t time, const uint8_t* bytes, size_t count) {
  board_at(board).put(time, bytes, count);
}

// The oldest frame that the board has sent. Returns its length, or 0 if there is none.
EXPORT size_t board_take(void* board, uint64_t* time, uint8_t* bytes, size_t room) {
  return board_at(board).take(time, bytes, room);
}

// Returns the time afterwards.
EXPORT uint64_t board_run(void* board, uint64_t byte_times) {
  while (byte_times--) board_at(board).byte_time();
  return board_at(board).now();
}

EXPORT void board_run_core(void* board, uint64_t clocks) {
  while (clocks--) board_at(board).core_clock();
}

EXPORT size_t board_waiting(void* board) { return board_at(board).waiting(); }

EXPORT uint64_t board_clocks(void* board) { return board_at(board).clocks(); }

EXPORT unsigned board_leds(void* board) { return board_at(board).leds(); }
