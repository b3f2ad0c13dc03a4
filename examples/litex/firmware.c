/* Plans two scans, has the core reconstruct each, and sends the images to the UART. */

#include <stdint.h>

#include <generated/csr.h>
#include <generated/mem.h>
#include <generated/soc.h>
#include <irq.h>
#include <system.h>

#include "ct_lib.h"

#define MOST_VIEWS 90
#define IMAGE (MAIN_RAM_BASE + 0x8000)
#define SCRATCH (MAIN_RAM_BASE + 0x10000)

/* Their samples lie at the start of the main memory, 16 KiB apart. */
static const ct_scan_t scans[] = {
    {.detector = CT_FLAT, .source_to_center = 1200, .source_to_detector = 1600,
     .detector_pitch = 4.4, .center_offset = 0.4, .views = 90, .elements = 64, .angle_step = 4,
     .size = 48},
    {.detector = CT_ARC, .source_to_center = 500, .source_to_detector = 800, .detector_pitch = 7,
     .center_offset = -0.25, .views = 56, .elements = 48, .angle_start = 30, .angle_step = -4,
     .size = 32, .pixel_size = 1.5, .image_center = {10, -20}},
};

static volatile int ended;

static void __attribute__((interrupt, aligned(4))) on_interrupt(void) {
    ct_ev_enable_write(0); /* irq stays high until ct_finish */
    ended = 1;
}

static void write_register(void *base, uint32_t address, uint32_t word) {
    *(volatile uint32_t *)((char *)base + address) = word;
}

static uint32_t read_register(void *base, uint32_t address) {
    return *(volatile uint32_t *)((char *)base + address);
}

static const ct_device_t device = {(void *)CT_BASE, write_register, read_register};

static ct_status_t reconstruct(ct_plan_t *plan, const ct_scan_t *scan, uint32_t sinogram) {
    static ct_lane_t lanes[CT_LANES_FOR(MOST_VIEWS)];
    ct_status_t status;
    if ((status = ct_plan(plan, scan, lanes, sizeof lanes / sizeof *lanes))) return status;
    if (SCRATCH + ct_scratch_bytes(plan, 1) > MAIN_RAM_BASE + MAIN_RAM_SIZE) return CT_BAD_BUFFER;
    if ((status = ct_load(&device, plan))) return status;
    if ((status = ct_write_lists(plan, (void *)SCRATCH))) return status;
    ct_weigh(plan, (int16_t *)sinogram);
    do {
        ended = 0;
        if ((status = ct_start(&device, plan, sinogram, IMAGE, SCRATCH, 1))) return status;
        ct_ev_enable_write(1);
        while (!ended) continue;
        status = ct_finish(&device, plan);
    } while (status == CT_AGAIN);
    flush_cpu_dcache(); /* it writes through, so only what it has read can be stale */
    return status;
}

static void send(const void *data, size_t count) {
    for (const uint8_t *byte = data; count--; uart_rxtx_write(*byte++))
        while (uart_txfull_read()) continue;
}

int main(void) {
    csrw(mtvec, on_interrupt);
    csrs(mie, 1 << 11); /* external interrupts */
    irq_setmask(1 << CT_INTERRUPT);
    irq_setie(1);
    for (size_t number = 0; number < sizeof scans / sizeof *scans; number++) {
        static ct_plan_t plan;
        const int32_t status = reconstruct(&plan, &scans[number], MAIN_RAM_BASE + 0x4000 * number);
        const double unit = ct_pixel_unit(&plan);
        send(&status, sizeof status);
        send(&unit, sizeof unit);
        send((void *)IMAGE, 4 * (size_t)(scans[number].size * scans[number].size));
    }
    for (;;) continue;
}
