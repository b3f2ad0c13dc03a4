// Drives a core's AXI ports, for simulator.py.

#include <cstdint>

#include "driver.h"

namespace {

constexpr int kPatience = 100000;  // clocks that a register may take to answer
constexpr int kNoAnswer = -1;

struct Simulation {
  NoisyContext context;
  Vtop* core;

  Simulation() : core(new Vtop(&context)) {}
  ~Simulation() { delete core; }

  // Every output of the core comes from registers, so it can be read before the inputs settle.
  void clock() {
    core->clk = 0;
    core->eval();
    core->clk = 1;
    core->eval();
  }

  // Clock until `signal` has been high at an edge.
  bool await(const CData& signal) {
    for (int waited = 0; waited < kPatience; ++waited) {
      const bool high = signal;
      clock();
      if (high) return true;
    }
    return false;
  }
};

}  // namespace

// The state of a transfer, shared with Python.
struct Transfer {
  const uint16_t* words;
  const uint8_t* lasts;
  int64_t word_count, words_sent;
  int32_t* pixels;
  int64_t pixel_count, pixels_received;
};

EXPORT Simulation* open_core() {
  auto* simulation = new Simulation;
  Vtop& core = *simulation->core;
  core.s_axis_tvalid = core.m_axis_tready = 0;
  core.s_axil_awvalid = core.s_axil_wvalid = core.s_axil_arvalid = 0;
  core.s_axil_bready = core.s_axil_rready = core.rst = 1;
  simulation->clock();
  core.rst = 0;
  return simulation;
}

EXPORT void close_core(Simulation* simulation) { delete simulation; }

// Returns the AXI response.
EXPORT int write_register(Simulation* simulation, uint32_t address, uint32_t word) {
  Vtop& core = *simulation->core;
  core.s_axil_awaddr = address;
  core.s_axil_wdata = word;
  core.s_axil_wstrb = 0xF;
  core.s_axil_awvalid = core.s_axil_wvalid = 1;
  if (!simulation->await(core.s_axil_awready)) return kNoAnswer;
  core.s_axil_awvalid = core.s_axil_wvalid = 0;
  return simulation->await(core.s_axil_bvalid) ? core.s_axil_bresp : kNoAnswer;
}

EXPORT int64_t read_register(Simulation* simulation, uint32_t address) {
  Vtop& core = *simulation->core;
  core.s_axil_araddr = address;
  core.s_axil_arvalid = 1;
  if (!simulation->await(core.s_axil_arready)) return kNoAnswer;
  core.s_axil_arvalid = 0;
  return simulation->await(core.s_axil_rvalid) ? int64_t{core.s_axil_rdata} : kNoAnswer;
}

// Runs for `clocks`, or until the last word or the last pixel has moved.
EXPORT void pump(Simulation* simulation, Transfer* transfer, int64_t clocks) {
  Vtop& core = *simulation->core;
  core.m_axis_tready = 1;
  while (clocks-- > 0 && transfer->pixels_received < transfer->pixel_count) {
    core.s_axis_tvalid = transfer->words_sent < transfer->word_count;
    if (core.s_axis_tvalid) {
      core.s_axis_tdata = transfer->words[transfer->words_sent];
      core.s_axis_tlast = transfer->lasts[transfer->words_sent];
    }
    const bool sent = core.s_axis_tvalid && core.s_axis_tready;
    if (core.m_axis_tvalid) transfer->pixels[transfer->pixels_received++] = core.m_axis_tdata;
    simulation->clock();
    if (sent && ++transfer->words_sent == transfer->word_count) break;
  }
  core.s_axis_tvalid = 0;
}
