"""Made-up waveforms in the layouts of instruments' text exports.

Each layout takes `times` (samples,) in s and `volts` (channels, samples), and gives a file's text.
"""

import numpy as np

TIMES = -2e-6 + 2e-7 * np.arange(40)
VOLTS = np.random.default_rng(2).normal(scale=0.1, size=(3, 40)).round(5)


def rows(*columns, style="{:.6e}", between=",", before="", after=""):
    lines = (between.join(map(style.format, row)) for row in zip(*columns, strict=True))
    return "".join(f"{before}{line}{after}\n" for line in lines)


def each(value, count=3, between=","):
    return between.join([str(value)] * count)


def german(text, between=";"):
    return text.replace(",", between).replace(".", ",")


def rigol_numbered(times, volts, first=0):
    start = times[0] - first * 2e-7
    head = f"X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,{start:.6e},2.000000e-07\n"
    return head + rows(first + np.arange(len(times)), *volts, style="{:g}", after=",")


def pico(times, volts, time="Time", channel="Channel"):
    head = f"{time},{channel} A,{channel} B,{channel} C\n(us),(mV),(V),(mV)\n\n"
    return head + rows(times * 1e6, *(volts * [[1e3], [1], [1e3]]), style="{:.8f}")


def yokogawa(times, volts, *, timed=False, blocks=1):
    settings = {
        "Header Size": 15,
        "Model Name": '"DLM2000"',
        "Comment": '""',
        "BlockNumber": each(blocks),
        "TraceName": '"CH1     ","CH2     ","CH3     "',
        "BlockSize": each(volts.shape[1] // blocks),
        "VUnit": each('"V  "'),
        "SampleRate": each("5000000.0"),
        "HResolution": each(" 2.000000E-07"),
        "HOffset": each(f"{times[0]:.6E}"),
        "HUnit": each('"s"'),
        "DisplayBlockSize": each(40),
        "DisplayPointNo.": each(1),
        "Date": each('"2026/05/04"'),
        "Time": each('"10:00:00.25"'),
    }
    head = "".join(f'"{key}",{value}\n' for key, value in settings.items()) + "\n"
    return head + (rows(times, *volts) if timed else rows(*volts, before=",", after=","))


def infiniium(times, volts, *, timed=True):
    settings = {"Revision": 0, "Type": "raw", "Start": 0, "Points": len(times), "Count": 1}
    settings |= {"XDispOrg": -1, "XInc": "2.0E-07", "XOrg": f"{times[0]:E}", "XUnits": "second"}
    settings |= {"YInc": 1e-5, "YUnits": "Volt", "Date": "4 MAY 2026", "Time": "10:00:00"}
    settings |= {"Max Bandwidth": 1e9, "Min Bandwidth": 0}
    head = "".join(f"{key + ':':<15},{each(value)}\n" for key, value in settings.items())
    head = ",Channel 1,Channel 2,Channel 3\n" + head
    if timed:
        return head + "Time Tags (Channel 1),Channel 1,Channel 2,Channel 3\n" + rows(times, *volts)
    return head + "Data:\n" + rows(*volts)


def tektronix_mso(times, volts, style="{:.6e}"):
    settings = {"Waveform Type": "ANALOG", "Horizontal Units": "s", "Sample Interval": "2.0e-07"}
    settings |= {"Record Length": len(times), "Zero Index": "10.000", "Vertical Units": "V"}
    head = "Model,MSO54\nChannel,CH1,,Channel,CH2,,Channel,CH3\n"
    head += "".join(each(f"{key},{value}", between=",,") + "\n" for key, value in settings.items())
    pairs = zip(times, rows(*volts).splitlines(), strict=True)
    body = "".join(f"{style.format(time)},{row}\n" for time, row in pairs)
    return head + ",\nLabels,,,\nTIME,CH1,CH2,CH3\n" + body


def tektronix_tds(times, volts, names=("CH1", "CH2", "CH3")):
    def panel(name):
        keys = [f"Record Length,{len(times):e},", "Sample Interval,2.0e-07,", "Trigger Point,10,"]
        keys += [",,", f"Source,{name},", "Vertical Units,V,", "Horizontal Units,s,", "Pt Fmt,Y,"]
        return keys + [",,"] * (len(times) - len(keys))

    sides = [
        [f"{key},{t:.12f},{v:9.5f}," for key, t, v in zip(panel(n), times, row, strict=True)]
        for n, row in zip(names, volts, strict=True)
    ]
    return rows(*sides, style="{}")


def siglent(times, volts, tail="Source,CH1,CH2,CH3\nSecond,Volt,Volt,Volt"):
    head = f"Record Length,Analog:{len(times)}\nSample Interval,CH1:2e-07 CH2:2e-07 CH3:2e-07\n"
    head += "Vertical Units,CH1:V CH2:V CH3:V,,\nVertical Scale,CH1:0.05 CH2:0.10 CH3:1,,\n"
    head += "Horizontal Units,s,,\nModel Number,SDS1104X-E,,\nSoftware Version,6.1.37,,\n"
    return f"{head}{tail}\n" + rows(times, *volts)


def siglent_beside(times, volts):
    keys = [f"Record Length,{len(times)}", "Sample Interval,CH1:2e-07 CH2:2e-07 CH3:2e-07"]
    keys += ["Vertical Unit,CH1:V CH2:V CH3:V", "Horizontal Units,s", "Software Version,5.01"]
    table = ["Source,CH1,CH2,CH3", "Second,Volt,Volt,Volt", *rows(times, *volts).splitlines()]
    return rows(keys + [","] * (len(table) - len(keys)), table, style="{}", between=",,")


def tektronix_dpo(times, volts):
    head = "Model,DPO2024\n\nPoint Format,Y,\nHorizontal Units,S,\nSample Interval,2e-07,\n"
    head += f"Vertical Units,{each('V', 6)}\nVertical Scale,{each(1, 6)}\nLabel,,\nTIME"
    head += "".join(f",CH{number},CH{number} Peak Detect" for number in (1, 2, 3))
    return f"{head}\n" + rows(times, *(gain * row for row in volts for gain in (1, 2)))


def infiniium_source(kind, *columns):
    head = f"File Format, Waveform{kind}Values\nFormat Version, 2\nDate, 4/5/2026 10:00:00\n\n"
    head += "Points, 40\nSource Name, Channel 2\n" + "XOrg, -2E-6\nXInc, 2E-7\n" * (kind == "Y")
    head += f"X Units, Second\nY Units, Volt\nData,\n{each('double', len(columns), ', ')}\n"
    return head + rows(*columns, between=", ", after=",")


def lecroy(times, volts, offsets=(0.0,)):
    """One channel, whose `volts` (samples,) are those of all segments."""
    head = f"LECROYWR64Xi,1234,Waveform\nSegments,{len(offsets)},SegmentSize,{len(times)}\n"
    head += "Segment,TrigTime,TimeSinceSegment1\n"
    head += "".join(f"#{i},04-May-2026 10:00:00,{t}   \n" for i, t in enumerate(offsets, start=1))
    return head + "Time,Ampl\n" + rows(np.tile(times, len(offsets)), volts)


def labview_top(x_columns="One"):
    lines = ["LabVIEW Measurement,", "Writer_Version,2", "Separator,Tab", "Decimal_Separator,."]
    lines += ["Multi_Headings,Yes", f"X_Columns,{x_columns}", "Time_Pref,Absolute", "Operator,x"]
    lines += ["Date,2026/05/04", "Time,23:59:58.5", "***End_of_Header***,", ","]
    return "".join(f"{line}\n" for line in lines).replace(",", "\t")


def labview_segment(times, volts, x_columns="One", style="{:.6E}", **changes):
    settings = {"Samples": len(times), "Date": "2026/05/04", "Time": "23:59:59.2500000000000000001"}
    settings |= {"Y_Unit_Label": "Volts", "X_Dimension": "Time", "X0": f"{times[0]:.16E}"}
    settings |= {"Delta_X": "2.000000E-7"} | changes
    gap = ",," if x_columns == "Multi" else ","
    head = "Notes,X values guaranteed valid only for CH1\nChannels,3,,,\n"
    for key, value in settings.items():
        values = value if isinstance(value, tuple) else [value] * 3
        head += "" if value is None else f"{key},{gap.join(map(str, values))},\n"
    names = ",X_Value," if x_columns == "Multi" else ","
    head += f"***End_of_Header***,,,,\nX_Value,{names.join(['CH1', 'CH2', 'CH3'])},Comment\n"
    stamps = [style.format(time) if x_columns != "No" else "" for time in times]
    columns = [x for row in volts for x in (stamps, row)] if gap == ",," else [stamps, *volts]
    return (head + rows(*columns, style="{}")).replace(",", "\t")


def labview(times, volts, x_columns="One", **changes):
    return labview_top(x_columns) + labview_segment(times, volts, x_columns, **changes)


def aewin(channel, time, volts, times=None, test="block", kind="WAVEFORM"):
    head = f"SOURCE FILE NAME: D:\\tests\\{test}.DTA\nDATE: Monday, May 04, 2026\nTIME: 10:00:00\n"
    head += "SAMPLE INTERVAL (Seconds):   0.0000002000\nSIGNAL UNITS: volts\nTIME UNITS: Seconds\n"
    head += f"DATA TYPE: {kind}\nNUMBER OF DATA POINTS PER WAVEFORM: {len(volts)}\n"
    head += f"CHANNEL NUMBER: {channel}\nHIT NUMBER: 1\nTIME OF TEST: {time:.7f}\n\n"
    columns = [volts] if times is None else [times, volts]
    return head + rows(*columns, style="{:.8f}", between=", ")


T, V = TIMES, VOLTS
SPECIAL = "***Start_Special***\nPacket_Notes\n1\t2\n3\t4\n5\t6\n***End_Special***\nChannels"
EXPORTS = {
    "Rigol DS1000Z": rigol_numbered(T, V),
    "Rigol DS4000, counted from 22": rigol_numbered(T, V, 22),
    "Rigol, other capitals": rigol_numbered(T, V).replace("Sequence,Volt", "Counter,VOLT"),
    "Rigol DS1000E": "X,CH1,CH2,CH3,\nSecond,Volt,Volt,Volt,\n" + rows(T, *V, after=","),
    "Rigol DS1000E, bracketed": "Time,X(CH1),X(CH2),X(CH3),\nSecond,Volt,Volt,Volt,\n"
    + rows(T, *V, after=","),
    "Rigol, times for each": "X(CH1),CH1,X(CH2),CH2,X(CH3),CH3\n"
    + f"{each('Second,Volt')}\n"
    + rows(T, V[0], T, V[1], T, V[2]),
    "Rigol DS1000B": ",CH1,CH2,CH3\nSecond,Volt,Volt,Volt\n" + rows(T, *V, after=", "),
    "Rigol DS1000D": "X,CH 1 (V),CH 2 (V),CH 3 (V)\n" + rows(T, *V),
    "Rigol MSO5000": "Time(s),CH1V,CH2V,CH3V\n" + rows(T, *V),
    "Rigol MSO5000, memory": "CH1V,CH2V,CH3V,t0 = -2e-06s, tInc = 2e-07,\n" + rows(*V, after=",,"),
    "Rigol MSO5000, both": "Time(s),CH1(V),CH2(V),CH3(V),t0 = -2e-06s, tInc = 2e-07,\n"
    + rows(T, *V, after=",,"),
    "Siglent SDS1000": siglent(T, V),
    "Siglent, values": siglent(T, V, "Source,CH1,CH2,CH3\nSecond,Value,Value,Value"),
    "Siglent, no sources": siglent(T, V, "Second,Volt,Volt,Volt"),
    "Siglent, names": siglent(T, V, "Second,CH1,CH2,CH3"),
    "Siglent, bare": "Source,CH1,CH2,CH3\nSecond,Volt,Volt,Volt\n" + rows(T, *V),
    "Siglent, settings beside": siglent_beside(T, V),
    "PicoScope": pico(T, V),
    "PicoScope, German": german(pico(T, V, "Zeit", "Kanal")),
    "PicoScope, Spanish text": german(pico(T, V, "Tiempo", "Canal"), "\t"),
    "Yokogawa": yokogawa(T, V),
    "Yokogawa, with times": yokogawa(T, V, timed=True),
    "Yokogawa, semicolons": german(yokogawa(T, V)),
    "Keysight InfiniiVision": "x-axis,1,2,3\nsecond,Volt,Volt,Volt\n" + rows(T, *V, style="{:+E}"),
    "Keysight InfiniiVision, no units": "x-axis,1,2,3\n" + rows(T, *V),
    "Keysight Infiniium": infiniium(T, V),
    "Keysight Infiniium, values": infiniium(T, V, timed=False),
    "Tektronix MSO": tektronix_mso(T, V),
    "Tektronix MSO, through a spreadsheet": tektronix_mso(T, V, "{:.0E}"),
    "Tektronix DPO, with peaks": tektronix_dpo(T, V),
    "Tektronix TDS": tektronix_tds(T, V),
    "Tektronix TDS, German": german(tektronix_tds(T, V)),
    "LabVIEW": labview(T, V),
    "LabVIEW, no times": labview(T, V, "No"),
    "LabVIEW, times for each": labview(T, V, "Multi"),
    "LabVIEW, times in whole µs": labview(T, V, style="{:.6f}"),
    "LabVIEW, decimal commas": labview(T, V, "No").replace(".", ","),
    "LabVIEW, commas": labview(T, V).replace("\t", ","),
    "LabVIEW, no unit": labview(T, V, Y_Unit_Label=None),
    "LabVIEW, special block": labview(T, V).replace("Channels", SPECIAL),
    "LabVIEW, filtered": labview(T, V).replace("CH2", "CH2 (Filtered)"),
    "LabVIEW, default names": labview(T, V)
    .replace("CH1\tCH2\tCH3", "CH1\tCH1_0\tCH1_1")
    .replace("CH1", "Voltage"),
    "a script's comments": "# fs = 5 MHz, t0 = -2 us\n# Units: mV\nCH1,CH2,CH3\n" + rows(*V * 1e3),
    "a script's keys": "Sample rate (kS/s);5000\nStart time [us];-2\nAll values in V\n"
    + rows(*V, between=";"),
}
