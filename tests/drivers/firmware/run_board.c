/* Runs a sketch on a simulated ATmega328P at 16 MHz: run_board FIRMWARE.elf SECONDS
 *
 * Each conversion of pin A0 takes the next number, in millivolts, from standard input.
 * Prints "adc CYCLE" as a conversion starts, "uart BYTE" as a byte is sent, and "baud RATE".
 */
#include <stdio.h>
#include <stdlib.h>

#include <avr_adc.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

enum { CLOCK_HZ = 16000000, SUPPLY_MV = 5000, UCSR0A = 0xC0, UBRR0L = 0xC4, UBRR0H = 0xC5 };

static void on_conversion(avr_irq_t *irq, uint32_t value, void *board) {
  avr_t *avr = board;
  unsigned millivolts;
  if (scanf("%u", &millivolts) == 1)
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_ADC0), millivolts);
  printf("adc %llu\n", (unsigned long long)avr->cycle);
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused) { printf("uart %u\n", value); }

static void skip_sleep(avr_t *avr, avr_cycle_count_t cycles) {}

int main(int argc, char **argv) {
  elf_firmware_t firmware = {0};
  if (argc != 3 || elf_read_firmware(argv[1], &firmware)) return 2;
  avr_t *avr = avr_make_mcu_by_name("atmega328p");
  avr_init(avr);
  avr_load_firmware(avr, &firmware);
  avr->frequency = CLOCK_HZ;
  avr->vcc = avr->avcc = SUPPLY_MV;
  avr->sleep = skip_sleep;

  uint32_t no_console = 0;
  avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_byte, NULL);
  avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_conversion, avr);

  avr_cycle_count_t last_cycle = atof(argv[2]) * CLOCK_HZ;
  while (avr->cycle < last_cycle) {
    int state = avr_run(avr);
    if (state == cpu_Done || state == cpu_Crashed) return 1;
  }
  int cycles_per_tick = avr->data[UCSR0A] & 2 ? 8 : 16;
  printf("baud %d\n", CLOCK_HZ / cycles_per_tick / (256 * avr->data[UBRR0H] + avr->data[UBRR0L] + 1));
  return 0;
}
