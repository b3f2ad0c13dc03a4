// A simulated board for firmware.c: the accelerator's Verilog, a memory and a detector.
//
// Its arguments are those of ct_platform.cpp, with two in place of SLICES: the clocks from one count
// to the next, and the largest attenuation. Standard input holds the dark, the flat and the marks
// of bad elements, and then the views. It writes these files:
//   images.bin  for each good one: its clock, last view, first place and unit as doubles; its pixels
//   writes.bin  the address and the word of each write to a register
//   memory.bin  all of it, as the run began

#define CT_NO_MAIN
#include "board.h"
#include "ct_platform.cpp"

namespace {

constexpr size_t kMemoryBytes = 1 << 26;
constexpr uint64_t kPatience = 1 << 24;  // clocks for the last image

ct_scan_t scan;
std::vector<uint16_t> counts;
size_t sent, allocated, shown_views;
uint64_t clocks_per_count, began;
FILE *images, *writes;

// It does not look at TREADY, except to complain.
void run_detector() {
  check(core->s_axis_tready, "TREADY fell");
  core->s_axis_tvalid = sent < counts.size() && (now - began) % clocks_per_count == 0;
  if (!core->s_axis_tvalid) return;
  const size_t view = sent / scan.elements;
  core->s_axis_tuser = uint16_t(view << 1 | (view % scan.views == 0));
  core->s_axis_tdata = counts[sent++];
  core->s_axis_tlast = sent % scan.elements == 0;
}

void write_and_note(void*, uint32_t address, uint32_t word) {
  const uint32_t both[] = {address, word};
  fwrite(both, sizeof both, 1, writes);
  write_register(nullptr, address, word);
}

template <typename Number>
std::vector<Number> read_row() {
  std::vector<Number> row(scan.elements);
  row.resize(fread(row.data(), sizeof(Number), row.size(), stdin));
  return row;
}

FILE* created(const char* name) {
  FILE* file = fopen(name, "wb");
  check(file, "the working folder cannot be written");
  return file;
}

}  // namespace

void* board_allocate(size_t bytes, uint32_t* address) {
  check(bytes <= kMemoryBytes - allocated, "the board's memory is too small");
  *address = allocated;
  allocated += aligned(bytes);
  return &memory.bytes[*address];
}

void board_turn() {
  fwrite(memory.bytes.data(), 1, allocated, created("memory.bin"));
  began = now;
  each_clock = run_detector;
}

int board_wait() {
  while (!core->irq && shown_views * scan.elements < counts.size()) {
    check(now - began < counts.size() * clocks_per_count + kPatience, "the last image never came");
    tick();
  }
  return core->irq;
}

void board_show(const ct_image_t* image, const int32_t* pixels, double unit) {
  const double facts[] = {double(now - began), double(image->last_view), double(image->first_place), unit};
  fwrite(facts, sizeof facts, 1, images);
  fwrite(pixels, sizeof *pixels, size_t(scan.size) * scan.size, images);
  shown_views = image->last_view + 1;
}

int main(int count, char** words) {
  check(count == 16, "give 15 arguments, which the top of this program's source lists");
  scan = scan_of(words);
  clocks_per_count = number_of(words[14]);
  const auto dark = read_row<float>(), flat = read_row<float>();
  const auto bad = read_row<uint8_t>();
  for (std::vector<uint16_t> view; !(view = read_row<uint16_t>()).empty();)
    counts.insert(counts.end(), view.begin(), view.end());
  check(!counts.empty() && clocks_per_count && scan.size, "give some views, their pace and the image's size");

  memory.bytes.resize(kMemoryBytes);
  images = created("images.bin"), writes = created("writes.bin");
  power_up();
  const ct_device_t noting = {nullptr, write_and_note, read_register};
  const ct_live_t live = {{dark.data(), flat.data(), bad.data(), 0}, number_of(words[15]), 1, 0};
  check(show_live(&noting, &scan, &live));
}
