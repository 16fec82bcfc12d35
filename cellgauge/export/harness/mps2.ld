/* The MPS2 boards run from 4 MB of RAM at address 0, into which QEMU loads the program. */
MEMORY { RAM (rwx) : ORIGIN = 0, LENGTH = 4M }
ENTRY(_start)
SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) KEEP(*(.init)) KEEP(*(.fini)) *(.rodata*) } > RAM
    .ARM.exidx : { *(.ARM.exidx*) } > RAM
    .data ALIGN(8) : { *(.data*) } > RAM
    .bss ALIGN(8) : { __bss_start__ = .; *(.bss*) *(COMMON) __bss_end__ = ALIGN(8); } > RAM
    end = ALIGN(8);
    __end__ = end;
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}
