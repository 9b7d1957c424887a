function distorted(allocation_file, network_file, result_file)
% The example simulator of distorted.py, for MATLAB and Octave. It is named in octave.toml.
a = load(allocation_file);
n = load(network_file);
snr = n.gain / n.noise_mw;
pilot_snr = n.tau_p * n.pilot_power_mw * snr;
gain = n.antennas * snr .* pilot_snr ./ (pilot_snr + 1) .* n.connectivity;
uplink = a.p_ul_mw .* sum(gain ./ (snr * a.p_ul_mw + 1), 1)';
downlink = sum(sqrt(a.p_dl_mw .* gain), 1)' .^ 2 ./ (snr' * sum(a.p_dl_mw, 2) + 1);
rate = @(sinr) (1 - n.tau_p / n.tau_c) * log2(1 + sinr ./ (1 + 0.02 * sinr));
se_ul = a.w_ul .* rate(uplink);
se_dl = a.w_dl .* rate(downlink);
save(result_file, 'se_ul', 'se_dl', '-v7');
end
