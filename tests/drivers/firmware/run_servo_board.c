/* Runs a sketch on a simulated ATmega328P at 16 MHz, in step with its input: run_servo_board ELF
 *
 * Each input line is "MICROSECONDS HEX": the bytes start to arrive at the UART, at 115200 baud,
 * and the board runs for that long. HEX may be "-" for no bytes, or "reset". Prints
 * "pulse PIN START_US WIDTH_US" for port D and "uart BYTE", and then "done".
 */
#include <stdio.h>
#include <string.h>

#include <avr_extint.h>
#include <avr_ioport.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_cycle_timers.h>
#include <sim_elf.h>

enum { CYCLES_PER_US = 16, CYCLES_PER_BYTE = 1389, MOST_BYTES = 1 << 16 };

static avr_t *avr;
static unsigned char wire[MOST_BYTES];
static unsigned short n_queued, n_delivered;

static void on_pin(avr_irq_t *irq, uint32_t is_high, void *unused) {
  static avr_cycle_count_t rose[8];
  avr_cycle_count_t *since = &rose[irq->irq];
  if (!is_high && *since)
    printf("pulse %d %.1f %.1f\n", irq->irq, (double)*since / CYCLES_PER_US,
           (double)(avr->cycle - *since) / CYCLES_PER_US);
  *since = is_high ? (*since ? *since : avr->cycle) : 0;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) { printf("uart %u\n", value); }

static avr_cycle_count_t deliver(avr_t *avr, avr_cycle_count_t now, void *unused) {
  if (n_delivered != n_queued)
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), wire[n_delivered++]);
  return now + CYCLES_PER_BYTE;
}

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

static void start(void) {
  uint32_t no_console = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
  /* D2 and D3 can interrupt, and simavr would poll them on every cycle while they are low. */
  for (int pin = 0; pin < 2; pin++) avr_extint_set_strict_lvl_trig(avr, pin, 0);
  avr_cycle_timer_register(avr, CYCLES_PER_BYTE, deliver, NULL);
}

int main(int argc, char **argv) {
  elf_firmware_t firmware = {0};
  if (argc != 2 || elf_read_firmware(argv[1], &firmware)) return 2;
  avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = CYCLES_PER_US * 1000000;
  avr->sleep = skip_sleep;
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
  for (int pin = 2; pin < 8; pin++)
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('D'), pin), on_pin, NULL);
  start();

  static char hex[MOST_BYTES];
  avr_cycle_count_t last_cycle = 0;
  for (unsigned long us; scanf("%lu %65535s", &us, hex) == 2; puts("done"), fflush(stdout)) {
    if (!strcmp(hex, "reset")) {
      avr_cycle_count_t now = avr->cycle;
      avr_reset(avr);
      avr->cycle = now;
      start();
    } else {
      for (char *at = hex; at[0] && at[1] && sscanf(at, "%2hhx", &wire[n_queued]) == 1; at += 2) n_queued++;
    }
    for (last_cycle += us * CYCLES_PER_US; avr->cycle < last_cycle;) {
      int state = avr_run(avr);
      if (state == cpu_Done || state == cpu_Crashed) return 1;
    }
  }
  return 0;
}
