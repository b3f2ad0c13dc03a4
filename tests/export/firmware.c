/* Uses the library `ct` as firmware would, on a device that only records what it is given.

   Standard input holds doubles: the scan's 13 numbers, how many angles follow, those, and the
   ERRORS of any earlier runs. The files are written into the working folder.

   An accelerator may be given three arguments: "weights", "counts" or "live", the largest line
   integral and the largest attenuation. The file `calibration` then holds the darks, the flats and
   the marks. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ct_lib.h"

static FILE *writes;

static void write_register(void *context, uint32_t address, uint32_t word) {
    const uint32_t both[2] = {address, word};
    (void)context;
    fwrite(both, sizeof both, 1, writes);
}

static uint32_t read_register(void *context, uint32_t address) {
    (void)context;
    if (address == CT_REG_ID) return CT_ID;
    if (address == CT_REG_VERSION) return CT_VERSION;
#if CT_MEMORY_BUS
    if (address == CT_REG_FEATURES) return CT_FEATURES;
#endif
    return address == CT_REG_FINGERPRINT ? CT_FINGERPRINT : 0;
}

static void save(const char *name, const void *bytes, size_t count) {
    FILE *file = fopen(name, "wb");
    fwrite(bytes, 1, count, file);
    fclose(file);
}

static void check(ct_status_t status) {
    if (!status) return;
    printf("refused: %s\n", ct_explain(status));
    exit(0);
}

#if CT_MEMORY_BUS
static ct_status_t plan_further(ct_plan_t *plan, char **words) {
    if (!strcmp(words[1], "weights")) return ct_weigh_in_core(plan);
    const size_t count = (size_t)plan->scan.elements;
    float *dark = malloc(4 * count), *flat = malloc(4 * count);
    uint8_t *bad = malloc(count);
    FILE *file = fopen("calibration", "rb");
    if (!fread(dark, 4, count, file) || !fread(flat, 4, count, file) || !fread(bad, 1, count, file)) exit(1);
    const ct_calibration_t calibration = {dark, flat, bad, atof(words[2])};
#if CT_FEATURES & CT_FEATURES_LIVE
    const ct_live_t live = {calibration, atof(words[3]), 1, 0};
    if (!strcmp(words[1], "live")) return ct_plan_live(plan, &live);
#endif
    return ct_plan_counts(plan, &calibration);
}
#else
static void send_words(void *context, const uint16_t *words, size_t count, int ends_packet) {
    volatile uint16_t sum = 0;
    (void)context, (void)ends_packet;
    while (count--) sum = (uint16_t)(sum + *words++);
}

static void receive_pixels(void *context, int32_t *pixels, size_t count) {
    (void)context;
    while (count--) *pixels++ = 1;
}
#endif

int main(int arguments, char **words) {
    static double n[40000];
    static ct_plan_t plan;
    const size_t count = fread(n, sizeof *n, sizeof n / sizeof *n, stdin), angles = (size_t)n[13];
    const ct_scan_t scan = {
        (ct_detector_t)n[0], n[1], n[2], n[3], n[4], (int32_t)n[5], (int32_t)n[6],
        angles ? n + 14 : NULL, n[7], n[8], (int32_t)n[9], n[10], {n[11], n[12]},
    };
    /* Every buffer is of just its size, for the sanitizer to guard. */
    const size_t lanes = scan.views > 0 && scan.views < 20000 ? CT_LANES_FOR(scan.views) : 1;
    check(ct_plan(&plan, &scan, malloc(lanes * sizeof(ct_lane_t)), lanes));
#if CT_MEMORY_BUS
    if (arguments > 1) check(plan_further(&plan, words));
#endif
    (void)arguments, (void)words;
    for (size_t run = 14 + angles; run < count; run++) {
        plan.errors = (uint32_t)n[run];
        if (ct_judge(&plan) != CT_AGAIN) check(CT_FAILED);
    }

    const size_t samples = (size_t)(scan.views * scan.elements);
    int16_t *sinogram = malloc(2 * samples);
    for (size_t each = 0; each < samples; each++) sinogram[each] = 32767;
    ct_weigh(&plan, sinogram);
    save("weights", sinogram, 2 * samples);

    writes = fopen("writes", "wb");
#if CT_MEMORY_BUS
    const ct_device_t device = {NULL, write_register, read_register};
    const size_t bytes = ct_scratch_bytes(&plan, 1);
    void *scratch = calloc(bytes, 1);
    check(ct_load(&device, &plan));
    check(ct_write_lists(&plan, scratch));
    if (ct_start(&device, &plan, 0x80000000, 0x80000000, 0, 1) != CT_BAD_BUFFER ||
        ct_start(&device, &plan, 0x80000008, 0xC0000000, 0, 1) != CT_BAD_BUFFER ||
        ct_start(&device, &plan, 0xFFFFFFF0, 0xC0000000, 0, 9) != CT_BAD_BUFFER)
        return 1;
#if CT_FEATURES & CT_FEATURES_LIVE
    if (plan.ring_turns) check(ct_start_live(&device, &plan, 0x80000000, 0xC0000000, 0));
#endif
    check(ct_start(&device, &plan, 0x80000000, 0xC0000000, 0, 1));
    save("scratch", scratch, bytes);
#else
    const ct_device_t device = {NULL, write_register, read_register, send_words, receive_pixels};
    const size_t bytes = 4 * (size_t)(plan.scan.size * plan.scan.size);
    int32_t *image = malloc(bytes);
    check(ct_load(&device, &plan));
    check(ct_run(&device, &plan, sinogram, image));
    save("image", image, bytes);
#endif
    printf("%d %.17g %.17g\n", (int)plan.scan.size, plan.scan.pixel_size, ct_pixel_unit(&plan));
    return fclose(writes);
}
