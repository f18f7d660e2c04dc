<!-- NASA Valkyrie, from the pelvis to the right index finger. Its figures are those of NASA's val_description,
     as collected in the URDF dataset of Tola and Corke (2023). -->
<robot name="valkyrie">
  <link name="pelvis"><inertial><mass value="8.22"/><origin xyz="-0.00532 -0.003512 -0.0036"/><inertia ixx="0.11866378" ixy="-0.000143482" ixz="0.003271293" iyy="0.097963425" iyz="0.002159545" izz="0.083854638"/></inertial></link>
  <link name="torsoYawLink"><inertial><mass value="0.5"/><origin xyz="0 0 -0.01"/><inertia ixx="0.000608427" ixy="-1.172e-06" ixz="1.647e-06" iyy="0.000620328" iyz="-2.33e-07" izz="0.001078108"/></inertial></link>
  <link name="torsoPitchLink"><inertial><mass value="0.1"/><origin xyz="0 0 0.005"/><inertia ixx="3.032e-05" ixy="0" ixz="-1.145e-06" iyy="2.1274e-05" iyz="0" izz="2.8285e-05"/></inertial></link>
  <link name="torso"><inertial><mass value="39.47"/><origin xyz="-0.095548 -0.003337 0.243098"/><inertia ixx="0.87326933" ixy="9.9563e-05" ixz="0.061345211" iyy="1.0108485" iyz="0.00181849" izz="0.77839801"/></inertial></link>
  <link name="rightShoulderPitchLink"><inertial><mass value="2.65"/><origin xyz="0.012 -0.251 0"/><inertia ixx="0.013718167" ixy="0" ixz="0" iyy="0.010502833" iyz="0" izz="0.014806433"/></inertial></link>
  <link name="rightShoulderRollLink"><inertial><mass value="3.97"/><origin xyz="0.008513 -0.02068 -0.001088"/><inertia ixx="0.014598842" ixy="-0.00066764" ixz="3.629e-05" iyy="0.006452136" iyz="8.283e-05" izz="0.016848319"/></inertial></link>
  <link name="rightShoulderYawLink"><inertial><mass value="3.085"/><origin xyz="-0.004304 -0.209832 -0.007295"/><inertia ixx="0.039355177" ixy="0.007827077" ixz="0.000753947" iyy="0.004905765" iyz="-0.002723873" izz="0.041879481"/></inertial></link>
  <link name="rightElbowPitchLink"><inertial><mass value="1.83"/><origin xyz="-0.020344 -0.014722 -0.0223"/><inertia ixx="0.003314516" ixy="-0.000535099" ixz="-0.000728077" iyy="0.003505669" iyz="-0.000423865" izz="0.003011283"/></inertial></link>
  <link name="rightForearmLink"><inertial><mass value="2.476"/><origin xyz="0.015 -0.13 0.019564"/><inertia ixx="0.01175543" ixy="-0.001300853" ixz="-0.000727141" iyy="0.005071567" iyz="-0.001695416" izz="0.011365657"/></inertial></link>
  <link name="rightWristRollLink"><inertial><mass value="0.14"/><origin xyz="0 0 0"/><inertia ixx="3.0251e-05" ixy="-1.25e-07" ixz="-3.6e-08" iyy="3.772e-05" iyz="0" izz="9.395e-06"/></inertial></link>
  <link name="rightPalm"><inertial><mass value="0.712"/><origin xyz="0.002954 -0.052034 -0.000236"/><inertia ixx="0.000943493" ixy="3.4393e-05" ixz="-3.8828e-05" iyy="0.000711024" iyz="2.3429e-05" izz="0.000610199"/></inertial></link>
  <link name="rightIndexFingerPitch1Link"><inertial><mass value="0.02"/><origin xyz="0 -0.02 0"/><inertia ixx="4.232e-06" ixy="-6e-08" ixz="-8e-09" iyy="1.215e-06" iyz="-7e-09" izz="3.892e-06"/></inertial></link>
  <link name="rightIndexFingerPitch2Link"><inertial><mass value="0.018"/><origin xyz="0 -0.013 0"/><inertia ixx="1.562e-06" ixy="-1.7e-08" ixz="-1.3e-08" iyy="7.22e-07" iyz="3.1e-08" izz="1.255e-06"/></inertial></link>
  <link name="rightIndexFingerPitch3Link"><inertial><mass value="0.01"/><origin xyz="0 -0.01 0"/><inertia ixx="6.02e-07" ixy="-2.4e-08" ixz="0" iyy="2.09e-07" iyz="1.7e-08" izz="5.02e-07"/></inertial></link>
  <joint name="torsoYaw" type="revolute">
    <parent link="pelvis"/><child link="torsoYawLink"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-1.329" upper="1.181" velocity="5.89" effort="190"/>
  </joint>
  <joint name="torsoPitch" type="revolute">
    <parent link="torsoYawLink"/><child link="torsoPitchLink"/>
    <origin xyz="0.04191 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-0.13" upper="0.666" velocity="9" effort="150"/>
  </joint>
  <joint name="torsoRoll" type="revolute">
    <parent link="torsoPitchLink"/><child link="torso"/>
    <origin xyz="0 0 0.0203" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.23" upper="0.255" velocity="9" effort="150"/>
  </joint>
  <joint name="rightShoulderPitch" type="revolute">
    <parent link="torso"/><child link="rightShoulderPitchLink"/>
    <origin xyz="-0.0316 0 0.2984" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.85" upper="2" velocity="5.89" effort="190"/>
  </joint>
  <joint name="rightShoulderRoll" type="revolute">
    <parent link="rightShoulderPitchLink"/><child link="rightShoulderRollLink"/>
    <origin xyz="0 -0.2499 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-1.266" upper="1.519" velocity="5.89" effort="190"/>
  </joint>
  <joint name="rightShoulderYaw" type="revolute">
    <parent link="rightShoulderRollLink"/><child link="rightShoulderYawLink"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-3.1" upper="2.18" velocity="11.5" effort="65"/>
  </joint>
  <joint name="rightElbowPitch" type="revolute">
    <parent link="rightShoulderYawLink"/><child link="rightElbowPitchLink"/>
    <origin xyz="0.0254 -0.33 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-0.12" upper="2.174" velocity="11.5" effort="65"/>
  </joint>
  <joint name="rightForearmYaw" type="revolute">
    <parent link="rightElbowPitchLink"/><child link="rightForearmLink"/>
    <origin xyz="-0.0254 0 0" rpy="0 0 0"/>
    <axis xyz="0 1 0"/><limit lower="-2.019" upper="3.14" velocity="5" effort="26"/>
  </joint>
  <joint name="rightWristRoll" type="revolute">
    <parent link="rightForearmLink"/><child link="rightWristRollLink"/>
    <origin xyz="0 -0.2871 0" rpy="0 0 0"/>
    <axis xyz="1 0 0"/><limit lower="-0.625" upper="0.62" velocity="1" effort="14"/>
  </joint>
  <joint name="rightWristPitch" type="revolute">
    <parent link="rightWristRollLink"/><child link="rightPalm"/>
    <origin xyz="0 0 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="-0.49" upper="0.36" velocity="1" effort="14"/>
  </joint>
  <joint name="rightIndexFingerPitch1" type="revolute">
    <parent link="rightPalm"/><child link="rightIndexFingerPitch1Link"/>
    <origin xyz="0.0022 -0.0976 0.0235" rpy="-0.1745 0 0"/>
    <axis xyz="0 0 1"/><limit lower="0" upper="1.57" velocity="1" effort="10"/>
  </joint>
  <joint name="rightIndexFingerPitch2" type="revolute">
    <parent link="rightIndexFingerPitch1Link"/><child link="rightIndexFingerPitch2Link"/>
    <origin xyz="0 -0.0381 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="0" upper="1.658" velocity="1" effort="10"/>
  </joint>
  <joint name="rightIndexFingerPitch3" type="revolute">
    <parent link="rightIndexFingerPitch2Link"/><child link="rightIndexFingerPitch3Link"/>
    <origin xyz="0 -0.0229 0" rpy="0 0 0"/>
    <axis xyz="0 0 1"/><limit lower="0" upper="1.92" velocity="1" effort="10"/>
  </joint>
</robot>
